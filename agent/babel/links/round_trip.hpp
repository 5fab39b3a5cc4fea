// The round-trip time to one neighbour, and what it adds to the link's cost (RFC 9616).
#pragma once

#include "xbabel/babel/tlv.hpp"

namespace xbabel::babel {

// Microseconds modulo 2^32.
std::uint32_t timestamp_of(Time time);

class RoundTrip {
public:
    // For each packet with a timestamped Hello. `echo` is from an IHU for this router in the same packet.
    void observe(std::uint32_t sent, const std::optional<wire::Echo>& echo, std::uint16_t decay, Time now);

    // What the next IHU to the neighbour carries.
    const std::optional<wire::Echo>& echo() const { return last_hello_; }
    const std::optional<Duration>& smoothed() const { return smoothed_; }
    Metric penalty(const InterfaceSettings& settings) const;

private:
    std::optional<wire::Echo> last_hello_;
    std::optional<Duration> smoothed_;
};

}  // namespace xbabel::babel
