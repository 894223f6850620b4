"""A prediction: how many gains it made, and how well it did on readings that were held out."""

from statistics import median

from ssp_documents.prediction import Prediction
from ssp_documents.units import counted, si
from ssp_reports.blocks import Row, labelled


def rows(found: Prediction) -> list[Row]:
    state = found.state
    devices = [device.predicted_gains for device in state.devices if device.predicted_gains]
    sigmas_db = [gain.sigma_db for gains in devices for gain in gains.values()]
    links = sum(link.sigma_db is not None for link in state.mesh.links)
    made = f"{counted(len(sigmas_db), 'gain')} for {counted(len(devices), 'device')}, and {counted(links, 'mesh link')}"
    listed = [("Predicted", made)]
    if sigmas_db:
        listed.append(("", f"a device's gain has a standard deviation of {median(sigmas_db):.1f} dB, at the median"))
    if tested := found.accuracy:
        planned = f"reached the level planned for {100 * state.policy.reliability:g}%"
        squares = f"with squares of {si(tested.square_m, 'm')} held out"
        listed.append(("Error", f"{tested.error_db:.1f} dB {squares}; {tested.reached:.0%} of readings {planned}"))
        if errors_db := tested.split_errors_db:
            spread = f"{min(errors_db):.1f} to {max(errors_db):.1f} dB"
            listed.append(("", f"that is the median of {len(errors_db)} splits, which gave {spread}"))
        if tested.receiver_error_db is not None:
            at_new = f"{tested.receiver_error_db:.1f} dB with whole receivers held out, as a new site is"
            listed.append(("", f"{at_new}; {tested.receiver_reached:.0%} reached it"))
    return [*listed, *labelled("Method", found.assumptions), *labelled("Warning", found.warnings, repeat=True)]
