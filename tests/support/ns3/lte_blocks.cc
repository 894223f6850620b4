// For each line of UPLINK_MCS RESOURCE_BLOCKS SNR_DB, prints ns-3's BLOCK_BITS and BLOCK_ERROR_RATE.

#include <ns3/abort.h>
#include <ns3/lte-amc.h>
#include <ns3/lte-mi-error-model.h>
#include <ns3/spectrum-value.h>

#include <cmath>
#include <iostream>
#include <numeric>

using namespace ns3;

int main()
{
    auto amc = CreateObject<LteAmc>();
    int mcs, blocks;
    for (double snrDb; std::cin >> mcs >> blocks >> snrDb;)
    {
        NS_ABORT_MSG_IF(mcs < 0 || mcs > 28 || blocks < 1 || blocks > 110,
                        "LTE has no MCS " << mcs << " on " << blocks << " resource blocks");
        std::vector<int> used(blocks);
        std::iota(used.begin(), used.end(), 0);
        Bands bands;
        for (int block : used)
            bands.push_back({180e3 * block, 180e3 * (block + 0.5), 180e3 * (block + 1)});
        SpectrumValue snr(Create<SpectrumModel>(bands));
        snr = std::pow(10, snrDb / 10);
        int bits = amc->GetUlTbSizeFromMcs(mcs, blocks);
        // As in ns-3's own uplink, the MCS goes in unchanged, though the curves are numbered by the downlink's.
        // So 10 and 17 to 20 get the curve of a denser modulation and of a block one size smaller.
        TbStats_t stats = LteMiErrorModel::GetTbDecodificationStats(snr, used, bits / 8, mcs, {});
        std::cout << bits << ' ' << stats.tbler << '\n';
    }
}
