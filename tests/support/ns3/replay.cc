// Replays a mesh's timetable packet by packet. ns-3 carries each signal to every node, adds up the
// interference there and decides each reception; this file adds the queues and the timetable.
//
// Input, in this order, with nodes and channels numbered from 0:
//   setup NODES NOISE_W_PER_HZ ERROR_MODEL FRAME_S WARM_UP_FRAMES COUNTED_FRAMES PACKET_BYTES
//   channel LOW_HZ HIGH_HZ
//   gain FROM TO GAIN_DB
//   send START SHARE FROM TO CHANNEL POWER_W RATE_BPS VHT_MCS
//   route RATE_BPS NODE...
// Output, for the counted frames:
//   RECEPTIONS FAILED_RECEPTIONS MOST_SENDERS MEAN_SENDERS
//   OFFERED_BYTES ARRIVED_BYTES, a line for each route

#include <ns3/abort.h>
#include <ns3/antenna-model.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/net-device.h>
#include <ns3/nist-error-rate-model.h>
#include <ns3/packet.h>
#include <ns3/propagation-loss-model.h>
#include <ns3/random-variable-stream.h>
#include <ns3/simulator.h>
#include <ns3/single-model-spectrum-channel.h>
#include <ns3/spectrum-error-model.h>
#include <ns3/spectrum-interference.h>
#include <ns3/spectrum-phy.h>
#include <ns3/table-based-error-rate-model.h>
#include <ns3/vht-phy.h>
#include <ns3/wifi-tx-vector.h>

#include <cmath>
#include <deque>
#include <functional>
#include <iostream>
#include <map>
#include <memory>
#include <set>
#include <sstream>

using namespace ns3;

struct Send
{
    double start, share;
    int from, to, channel;
    double powerW, rateBps;
    int mcs;
};

struct Route
{
    double rateBps;
    std::vector<int> path;
    uint64_t madeBytes = 0, offeredBytes = 0, arrivedBytes = 0;
};

// A packet at one hop of its route. It crosses in pieces when an entry ends before it does.
struct Parcel
{
    Route* route;
    size_t hop;
    uint32_t bytes, sentBytes = 0, heardBytes = 0;
};

struct Piece : SpectrumSignalParameters
{
    const Send* send;
    std::shared_ptr<Parcel> parcel;
    uint32_t bytes;

    Ptr<SpectrumSignalParameters> Copy() const override { return Create<Piece>(*this); }
};

// Puts each stretch of constant SINR to one of ns-3's Wi-Fi error models, and draws the outcome.
class ModeErrors : public SpectrumErrorModel
{
  public:
    explicit ModeErrors(Ptr<ErrorRateModel> model) : m_model(model) { m_vector.SetChannelWidth(40); }

    void Tune(const Send* send)
    {
        m_send = send;
        m_vector.SetMode(VhtPhy::GetVhtMcs(send->mcs));
    }

    void StartRx(Ptr<const Packet>) override { m_success = 1; }

    void EvaluateChunk(const SpectrumValue& sinr, Time duration) override
    {
        uint64_t bits = std::ceil(m_send->rateBps * duration.GetSeconds());
        m_success *= m_model->GetChunkSuccessRate(m_vector.GetMode(), m_vector, sinr[m_send->channel], bits);
    }

    bool IsRxCorrect() override { return m_draw->GetValue() < m_success; }

  private:
    Ptr<ErrorRateModel> m_model;
    Ptr<UniformRandomVariable> m_draw = CreateObject<UniformRandomVariable>();
    WifiTxVector m_vector;
    const Send* m_send = nullptr;
    double m_success = 1;
};

// One half-duplex radio. It decodes what is addressed to it, and everything else is energy.
class Radio : public SpectrumPhy
{
  public:
    using Heard = std::function<void(const Piece&, bool intact)>;

    Radio(int id, Ptr<SpectrumValue> noise, Ptr<SpectrumErrorModel> errors, Heard heard)
        : m_id(id), m_spectrum(noise->GetSpectrumModel()), m_modes(DynamicCast<ModeErrors>(errors)), m_heard(heard)
    {
        m_interference->SetNoisePowerSpectralDensity(noise);
        m_interference->SetErrorModel(errors);
    }

    // False when the radio is sending already. Sending spoils a reception that is under way.
    bool Transmit(Ptr<Piece> piece)
    {
        if (Simulator::Now() < m_sendsUntil)
            return false;
        m_sendsUntil = Simulator::Now() + piece->duration;
        m_spoiled |= Simulator::Now() < m_hearsUntil;
        piece->txPhy = this;
        m_air->StartTx(piece);
        return true;
    }

    void StartRx(Ptr<SpectrumSignalParameters> signal) override
    {
        m_interference->AddSignal(signal->psd, signal->duration);
        Ptr<Piece> piece = StaticCast<Piece>(signal);
        if (piece->send->to != m_id)
            return;
        if (Simulator::Now() < Max(m_sendsUntil, m_hearsUntil))
            return m_heard(*piece, false);
        m_hearsUntil = Simulator::Now() + piece->duration;
        m_spoiled = false;
        if (m_modes)
            m_modes->Tune(piece->send);
        // Shannon's model rounds what it can carry down to whole bytes and then wants more than the packet has,
        // which would fail short pieces on a clear link. The modes' models do not read this size.
        m_interference->StartRx(Create<Packet>(piece->bytes - 1), piece->psd);
        Simulator::Schedule(piece->duration, &Radio::EndRx, this, piece);
    }

    void SetChannel(Ptr<SpectrumChannel> air) override { m_air = air; }
    void SetMobility(Ptr<MobilityModel> place) override { m_place = place; }
    void SetDevice(Ptr<NetDevice>) override {}
    Ptr<MobilityModel> GetMobility() const override { return m_place; }
    Ptr<NetDevice> GetDevice() const override { return nullptr; }
    Ptr<Object> GetAntenna() const override { return nullptr; }
    Ptr<const SpectrumModel> GetRxSpectrumModel() const override { return m_spectrum; }

  private:
    void EndRx(Ptr<Piece> piece) { m_heard(*piece, m_interference->EndRx() && !m_spoiled); }

    int m_id;
    Ptr<const SpectrumModel> m_spectrum;
    Ptr<ModeErrors> m_modes;
    Heard m_heard;
    Ptr<SpectrumInterference> m_interference = CreateObject<SpectrumInterference>();
    Ptr<SpectrumChannel> m_air;
    Ptr<MobilityModel> m_place;
    Time m_sendsUntil, m_hearsUntil;
    bool m_spoiled = false;
};

class Mesh
{
  public:
    explicit Mesh(std::istream& input)
    {
        for (std::string line; std::getline(input, line);)
            Read(line);
        auto air = CreateObject<SingleModelSpectrumChannel>();
        air->AddPropagationLossModel(m_losses);
        m_spectrum = Create<SpectrumModel>(m_channels);
        auto noise = Create<SpectrumValue>(m_spectrum);
        *noise = m_noiseWPerHz;
        for (size_t id = 0; id < m_places.size(); ++id)
        {
            auto heard = [this](const Piece& piece, bool intact) { Hear(piece, intact); };
            auto radio = CreateObject<Radio>(id, noise, NewErrorModel(), heard);
            radio->SetMobility(m_places[id]);
            radio->SetChannel(air);
            air->AddRx(radio);
            m_radios.push_back(radio);
        }
    }

    void Run(std::ostream& output)
    {
        for (int frame = 0; frame < m_warmUpFrames + m_countedFrames; ++frame)
            Simulator::Schedule(Seconds(frame * m_frameS), &Mesh::StartFrame, this, frame);
        Simulator::Stop(Seconds((m_warmUpFrames + m_countedFrames) * m_frameS));
        Simulator::Run();
        output << m_receptions << ' ' << m_failures << ' ' << m_mostSenders << ' '
               << m_airtimeS / (m_countedFrames * m_frameS) << '\n';
        for (const Route& route : m_routes)
            output << route.offeredBytes << ' ' << route.arrivedBytes << '\n';
        Simulator::Destroy();
    }

  private:
    void Read(const std::string& line)
    {
        std::istringstream words(line);
        std::string kind;
        words >> kind;
        if (kind == "setup")
        {
            size_t nodes = 0;
            words >> nodes >> m_noiseWPerHz >> m_errorModel >> m_frameS >> m_warmUpFrames >> m_countedFrames >>
                m_packetBytes;
            while (m_places.size() < nodes)
                m_places.push_back(CreateObject<ConstantPositionMobilityModel>());
        }
        else if (kind == "channel")
        {
            BandInfo& band = m_channels.emplace_back();
            words >> band.fl >> band.fh;
            band.fc = (band.fl + band.fh) / 2;
        }
        else if (kind == "gain")
        {
            int from, to;
            double gainDb;
            if (words >> from >> to >> gainDb)
                m_losses->SetLoss(m_places.at(from), m_places.at(to), -gainDb, false);
        }
        else if (kind == "send")
        {
            Send& s = m_sends.emplace_back();
            words >> s.start >> s.share >> s.from >> s.to >> s.channel >> s.powerW >> s.rateBps >> s.mcs;
        }
        else
        {
            Route& route = m_routes.emplace_back();
            words >> route.rateBps;
            for (int node; !words.eof() && words >> node;)
                route.path.push_back(node);
            NS_ABORT_MSG_IF(kind != "route" || route.path.size() < 2, "Cannot read: " << line);
        }
        NS_ABORT_MSG_IF(words.fail(), "Cannot read: " << line);
    }

    Ptr<SpectrumErrorModel> NewErrorModel() const
    {
        if (m_errorModel == "table")
            return CreateObject<ModeErrors>(CreateObject<TableBasedErrorRateModel>());
        if (m_errorModel == "nist")
            return CreateObject<ModeErrors>(CreateObject<NistErrorRateModel>());
        NS_ABORT_MSG_IF(m_errorModel != "shannon", "There is no error model " << m_errorModel);
        return CreateObject<ShannonSpectrumErrorModel>();
    }

    // Each route's first node is handed a frame's worth of traffic, and the timetable starts again.
    void StartFrame(int frame)
    {
        m_counting = frame >= m_warmUpFrames;
        for (Route& route : m_routes)
        {
            uint64_t dueBytes = route.rateBps * (frame + 1) * m_frameS / 8;
            while (route.madeBytes < dueBytes)
            {
                uint32_t bytes = std::min<uint64_t>(m_packetBytes, dueBytes - route.madeBytes);
                route.madeBytes += bytes;
                route.offeredBytes += m_counting ? bytes : 0;
                Forward({&route, 0, bytes});
            }
        }
        for (const Send& send : m_sends)
        {
            Time end = Simulator::Now() + Seconds((send.start + send.share) * m_frameS);
            Simulator::Schedule(Seconds(send.start * m_frameS), &Mesh::SendNext, this, &send, end);
        }
    }

    void Forward(Parcel parcel)
    {
        const std::vector<int>& path = parcel.route->path;
        if (parcel.hop + 1 < path.size())
            m_queues[{path[parcel.hop], path[parcel.hop + 1]}].push_back(std::make_shared<Parcel>(parcel));
        else if (m_counting)
            parcel.route->arrivedBytes += parcel.bytes;
    }

    // Sends as much of the link's oldest packet as fits before `end`. Nothing is sent twice.
    void SendNext(const Send* send, Time end)
    {
        auto& queue = m_queues[{send->from, send->to}];
        Time left = end - Simulator::Now();
        double roomBytes = std::floor(left.GetSeconds() * send->rateBps / 8);
        if (queue.empty() || roomBytes < 1)
            return;
        auto piece = Create<Piece>();
        piece->send = send;
        piece->parcel = queue.front();
        Parcel& parcel = *piece->parcel;
        piece->bytes = std::min<double>(parcel.bytes - parcel.sentBytes, roomBytes);
        piece->duration = Min(left, Seconds(8 * piece->bytes / send->rateBps));
        piece->psd = Create<SpectrumValue>(m_spectrum);
        const BandInfo& band = m_channels.at(send->channel);
        (*piece->psd)[send->channel] = send->powerW / (band.fh - band.fl);
        if ((parcel.sentBytes += piece->bytes) == parcel.bytes)
            queue.pop_front();
        if (m_radios.at(send->from)->Transmit(piece))
            CountSender(piece->duration);
        else
            Hear(*piece, false);
        Simulator::Schedule(piece->duration, &Mesh::SendNext, this, send, end);
    }

    void CountSender(Time duration)
    {
        if (!m_counting)
            return;
        m_onAirUntil.erase(m_onAirUntil.begin(), m_onAirUntil.upper_bound(Simulator::Now()));
        m_onAirUntil.insert(Simulator::Now() + duration);
        m_mostSenders = std::max(m_mostSenders, m_onAirUntil.size());
        m_airtimeS += duration.GetSeconds();
    }

    // A packet moves on only once every piece of it has come through.
    void Hear(const Piece& piece, bool intact)
    {
        m_receptions += m_counting;
        m_failures += m_counting && !intact;
        Parcel& parcel = *piece.parcel;
        if (intact && (parcel.heardBytes += piece.bytes) == parcel.bytes)
            Forward({parcel.route, parcel.hop + 1, parcel.bytes});
    }

    std::string m_errorModel;
    double m_noiseWPerHz, m_frameS;
    int m_warmUpFrames, m_countedFrames;
    uint32_t m_packetBytes;
    Bands m_channels;
    std::vector<Send> m_sends;
    std::vector<Route> m_routes;

    Ptr<SpectrumModel> m_spectrum;
    Ptr<MatrixPropagationLossModel> m_losses = CreateObject<MatrixPropagationLossModel>();
    std::vector<Ptr<MobilityModel>> m_places;
    std::vector<Ptr<Radio>> m_radios;
    std::map<std::pair<int, int>, std::deque<std::shared_ptr<Parcel>>> m_queues;

    bool m_counting = false;
    uint64_t m_receptions = 0, m_failures = 0;
    std::multiset<Time> m_onAirUntil;
    size_t m_mostSenders = 0;
    double m_airtimeS = 0;
};

int main()
{
    Mesh(std::cin).Run(std::cout);
}
