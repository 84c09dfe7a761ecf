// A SoapySDR module that takes the place of SoapyUHD, under its name "uhd".
//
// It forwards each call to usrp.py, at the loopback port given as the device argument `emulator`.
// A request is a line of tab-separated words. So is a reply, whose first word is "ok" or "error".
// Samples follow their line as raw complex floats.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Modules.hpp>
#include <SoapySDR/Registry.hpp>

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <deque>
#include <memory>
#include <mutex>
#include <sstream>
#include <stdexcept>
#include <thread>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Range;
using SoapySDR::RangeList;
using std::string;
using Words = std::vector<string>;
constexpr size_t SAMPLE_BYTES = 8;
constexpr long long POLL_NS = 20'000'000; // between two requests for a transmitter's events

long long host_ns() {
    return std::chrono::nanoseconds(std::chrono::system_clock::now().time_since_epoch()).count();
}

class Link {
public:
    explicit Link(const Kwargs &args) : socket_(::socket(AF_INET, SOCK_STREAM, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(std::stoi(args.at("emulator")));
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int on = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
        // A failure shows at the first request.
        (void)connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address);
    }
    Link(const Link &) = delete;
    ~Link() { ::close(socket_); }

    template <typename... Args> void tell(const string &payload, const Args &...args) {
        std::ostringstream line;
        line.precision(17);
        ((line << args << '\t'), ...);
        const string bytes = line.str() + '\n' + payload;
        for (size_t sent = 0; sent < bytes.size();)
            sent += checked(send(socket_, &bytes[sent], bytes.size() - sent, MSG_NOSIGNAL));
    }

    template <typename... Args> Words ask(const Args &...args) {
        const std::lock_guard<std::mutex> lock(mutex_);
        tell("", args...);
        Words words(1);
        for (char next = 0; take(&next, 1), next != '\n';)
            next == '\t' ? words.push_back("") : words.back().push_back(next);
        if (words[0] != "ok") throw std::runtime_error(words.at(1));
        return Words(words.begin() + 1, words.end());
    }

    // Returns once the other end has let go too, or is too long about it.
    void hang_up() {
        const timeval patience{5, 0};
        setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        shutdown(socket_, SHUT_WR);
        for (char next; recv(socket_, &next, 1, 0) > 0;) {}
    }

    void take(void *into, size_t size) {
        for (size_t got = 0; got < size;)
            got += checked(recv(socket_, static_cast<char *>(into) + got, size - got, 0));
    }

private:
    static size_t checked(ssize_t count) {
        if (count < 0 && errno == EINTR) return 0;
        if (count <= 0) throw std::runtime_error("EnvironmentError: IOError: no device");
        return count;
    }

    const int socket_;
    std::mutex mutex_;
};

// The samples that wait for their time. It is kept here, where a write can block exactly.
struct TxQueue {
    size_t capacity = 0, packet = 1, held = 0;
    double rate = 1;
    long long ahead_ns = 0; // the radio's time, of the host's
    std::deque<std::pair<long long, size_t>> parts; // when each has gone, and the room it takes

    bool push(size_t count, long long radio_ns, long long deadline_ns) {
        const size_t room = (count + packet - 1) / packet * packet;
        for (; held + room > capacity; held -= parts.front().second, parts.pop_front()) {
            const long long until_ns = std::min(parts.front().first, deadline_ns);
            std::this_thread::sleep_for(std::chrono::nanoseconds(until_ns - host_ns()));
            if (parts.front().first > deadline_ns) return false;
        }
        parts.emplace_back(radio_ns - ahead_ns + static_cast<long long>(count / rate * 1e9), room);
        held += room;
        return true;
    }
};

struct Stream {
    Link link;
    int direction;
    size_t channels;
    size_t writes = 0;
    bool stalled = false;
    std::deque<int> events;
    long long polled_ns = 0;
    TxQueue queue;

    Stream(const Kwargs &args, int direction, size_t channels)
        : link(args), direction(direction), channels(channels) {}
};

Stream &own(SoapySDR::Stream *handle) { return *reinterpret_cast<Stream *>(handle); }

class Usrp : public SoapySDR::Device {
public:
    explicit Usrp(const Kwargs &args) : args_(args), control_(args) {
        control_.ask("open", SoapySDR::KwargsToString(args));
    }
    ~Usrp() override { control_.hang_up(); } // as with UHD, it can be opened again at once

    string getDriverKey() const override { return text("get", "family"); }
    string getHardwareKey() const override { return text("get", "product"); }
    Kwargs getHardwareInfo() const override {
        Kwargs info{{"mboard_serial", args_.at("serial")}, {"fpga_version", "emulated"}};
        int channel = 0;
        for (const string &board : control_.ask("get", "boards"))
            info["rx" + std::to_string(channel++) + "_subdev_name"] = board;
        return info;
    }
    size_t getNumChannels(int) const override { return number("get", "channels"); }

    void setMasterClockRate(double rate) override { control_.ask("set_master_clock", rate); }
    double getMasterClockRate() const override { return number("get", "master_clock_hz"); }
    Words listClockSources() const override { return control_.ask("get", "sources"); }
    void setClockSource(const string &name) override { control_.ask("set_source", "clock", name); }
    string getClockSource() const override { return text("get", "clock_source"); }
    void setTimeSource(const string &name) override { control_.ask("set_source", "time", name); }
    string getTimeSource() const override { return text("get", "time_source"); }
    long long getHardwareTime(const string &what) const override {
        return std::stoll(text("get_time", what));
    }
    void setHardwareTime(long long ns, const string &what) override {
        control_.ask("set_time", ns, what);
    }
    Words listSensors() const override { return control_.ask("sensors"); }
    string readSensor(const string &name) const override { return text("sensor", name); }
    Words listSensors(int, size_t) const override { return {"lo_locked"}; }
    string readSensor(int, size_t, const string &name) const override {
        return text("sensor", name);
    }

#define SETTING(Name, Type, read)                                                                  \
    Type get##Name(int direction, size_t channel) const override {                                 \
        return read("get_path", direction, channel, #Name);                                        \
    }
    SETTING(SampleRate, double, number)
    SETTING(Frequency, double, number)
    SETTING(Bandwidth, double, number)
    SETTING(Gain, double, number)
    SETTING(Antenna, string, text)
#undef SETTING

    void setSampleRate(int d, size_t c, double rate) override { set(d, c, "SampleRate", rate); }
    void setFrequency(int d, size_t c, double hz, const Kwargs &) override {
        set(d, c, "Frequency", hz);
    }
    void setBandwidth(int d, size_t c, double hz) override { set(d, c, "Bandwidth", hz); }
    void setGain(int d, size_t c, double db) override { set(d, c, "Gain", db); }
    void setAntenna(int d, size_t c, const string &name) override { set(d, c, "Antenna", name); }
    void setGainMode(int d, size_t c, bool on) override { set(d, c, "GainMode", on); }
    void setDCOffsetMode(int d, size_t c, bool on) override { set(d, c, "DCOffsetMode", on); }
    void setIQBalanceMode(int d, size_t c, bool on) override { set(d, c, "IQBalanceMode", on); }
    bool hasGainMode(int, size_t) const override { return getDriverKey() == "b200"; }
    bool hasDCOffsetMode(int, size_t) const override { return getDriverKey() == "b200"; }
    bool hasIQBalanceMode(int, size_t) const override { return false; } // as SoapyUHD, on a B210
    Words listAntennas(int d, size_t) const override { return control_.ask("ports", d); }
    Range getGainRange(int d, size_t) const override { return range(d, "Gain"); }
    RangeList getFrequencyRange(int d, size_t) const override { return {range(d, "Frequency")}; }
    RangeList getBandwidthRange(int d, size_t) const override { return {range(d, "Bandwidth")}; }

    SoapySDR::Stream *setupStream(int direction, const string &format,
                                  const std::vector<size_t> &channels, const Kwargs &) override {
        string list;
        for (const size_t channel : channels) list += std::to_string(channel) + " ";
        control_.ask("setup_stream", direction, format, list);
        return reinterpret_cast<SoapySDR::Stream *>(new Stream(args_, direction, channels.size()));
    }

    void closeStream(SoapySDR::Stream *handle) override {
        const std::unique_ptr<Stream> stream(&own(handle));
        stream->link.ask("close_stream", stream->direction);
    }

    int activateStream(SoapySDR::Stream *handle, int flags, long long ns, size_t count) override {
        if (own(handle).direction == SOAPY_SDR_RX) {
            control_.ask("command", flags, ns, count);
            return 0;
        }
        const Words reply = control_.ask("tx_queue");
        own(handle).queue = {std::stoul(reply.at(0)), std::stoul(reply.at(1)), 0,
                             std::stod(reply.at(2)), std::stoll(reply.at(3)), {}};
        return 0;
    }

    int deactivateStream(SoapySDR::Stream *handle, int, long long) override {
        if (own(handle).direction == SOAPY_SDR_RX) control_.ask("stop");
        return 0;
    }

    int readStream(SoapySDR::Stream *handle, void *const *buffers, size_t count, int &flags,
                   long long &ns, long timeoutUs) override {
        Stream &stream = own(handle);
        const Words reply = stream.link.ask("read", count, timeoutUs);
        const int got = std::stoi(reply.at(0));
        flags = std::stoi(reply.at(1));
        ns = std::stoll(reply.at(2));
        for (size_t channel = 0; got > 0 && channel < stream.channels; channel++)
            stream.link.take(buffers[channel], got * SAMPLE_BYTES);
        return got;
    }

    // Waits for room and for no reply, like a real one. It tells when it had room, so that the
    // emulator's own delays make no burst late.
    int writeStream(SoapySDR::Stream *handle, const void *const *buffers, size_t count, int &flags,
                    long long ns, long timeoutUs) override {
        Stream &stream = own(handle);
        if (stream.stalled || count == 0) {
            std::this_thread::sleep_for(std::chrono::microseconds(timeoutUs));
            return SOAPY_SDR_TIMEOUT;
        }
        const size_t most = stream.queue.capacity / 4;
        const size_t taken = std::min(++stream.writes % 7 ? count : (count + 1) / 2, most);
        if (!stream.queue.push(taken, ns, host_ns() + 1000LL * timeoutUs)) return SOAPY_SDR_TIMEOUT;
        if (taken < count) flags &= ~SOAPY_SDR_END_BURST;
        const string samples(static_cast<const char *>(buffers[0]), taken * SAMPLE_BYTES);
        stream.link.tell(samples, "write", taken, flags, ns, host_ns());
        flags = 0;
        return taken;
    }

    int readStreamStatus(SoapySDR::Stream *handle, size_t &, int &, long long &, long) override {
        Stream &stream = own(handle);
        if (stream.direction == SOAPY_SDR_RX) return SOAPY_SDR_NOT_SUPPORTED;
        if (stream.events.empty()) {
            if (host_ns() < stream.polled_ns + POLL_NS) return SOAPY_SDR_TIMEOUT;
            stream.polled_ns = host_ns();
            const Words reply = stream.link.ask("events");
            stream.stalled = reply.at(0) == "stalled";
            for (size_t i = 1; i < reply.size(); i++) stream.events.push_back(std::stoi(reply[i]));
            stream.events.push_back(SOAPY_SDR_TIMEOUT);
        }
        const int event = stream.events.front();
        stream.events.pop_front();
        return event;
    }

private:
    template <typename... Args> string text(const Args &...args) const {
        return control_.ask(args...).at(0);
    }
    template <typename... Args> double number(const Args &...args) const {
        return std::stod(text(args...));
    }
    template <typename Value> void set(int d, size_t c, const char *name, const Value &value) {
        control_.ask("set_path", d, c, name, value);
    }
    Range range(int direction, const char *name) const {
        const Words ends = control_.ask("range", direction, name);
        return {std::stod(ends.at(0)), std::stod(ends.at(1))};
    }

    const Kwargs args_;
    mutable Link control_;
};

// A unit that is unplugged, or that another program holds, is not found.
SoapySDR::KwargsList find(const Kwargs &args) {
    try {
        if (!args.count("emulator")) return {};
        const Words reply = Link(args).ask("find");
        if (reply.empty()) return {};
        Kwargs found = SoapySDR::KwargsFromString(reply[0]);
        found.insert(args.begin(), args.end());
        return {found};
    } catch (const std::runtime_error &) {
    }
    return {};
}

SoapySDR::Device *make(const Kwargs &args) { return new Usrp(args); }

const SoapySDR::Registry registry("uhd", &find, &make, SOAPY_SDR_ABI_VERSION);
const SoapySDR::ModuleVersion version("emulated");

} // namespace
