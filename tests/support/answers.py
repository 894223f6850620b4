"""Build made-up answers of spectrum databases."""


def points(profile, key="dbm"):
    return [{"hz": mhz * 1e6, key: dbm} for mhz, dbm in profile]


def spectrum(*profiles, resolution_hz=8e6):
    return {"resolutionBwHz": resolution_hz, "profiles": [points(profile) for profile in profiles]}


def ranges(*spans, resolution_hz=8e6):
    listed = [{"startHz": low * 1e6, "stopHz": high * 1e6, "maxPowerDBm": dbm} for low, high, dbm in spans]
    return {"bandwidth": resolution_hz, "frequencyRanges": listed}


def schedule(*spectra, start=2020, stop=2090):
    times = {"startTime": f"{start}-01-01T00:00:00Z", "stopTime": f"{stop}-01-01T01:00:00+01:00"}
    return {"eventTime": times, "spectra": list(spectra)}


def spec(*schedules, **fields):
    return {"spectrumSchedules": list(schedules), **fields}


def answer(**fields):
    return {"jsonrpc": "2.0", "id": "1", "result": {"type": "AVAIL_SPECTRUM_RESP", **fields}}


def paws(*spectra, **fields):
    return answer(spectrumSpecs=[spec(schedule(*spectra), **fields)])


def afc(densities=None, classes=None, code=0, expires="2090-01-01T00:00:00Z"):
    response = {"response": {"responseCode": code, "shortDescription": "Said so"}, "availabilityExpireTime": expires}
    if densities is not None:
        response["availableFrequencyInfo"] = [
            {"frequencyRange": {"lowFrequency": low, "highFrequency": high}, "maxPsd": psd}
            for low, high, psd in densities
        ]
    if classes is not None:
        response["availableChannelInfo"] = [
            {"globalOperatingClass": number, "channelCfi": cfis, "maxEirp": levels} for number, cfis, levels in classes
        ]
    return {"version": "1.4", "availableSpectrumInquiryResponses": [response]}
