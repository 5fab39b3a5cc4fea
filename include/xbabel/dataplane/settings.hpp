// What an operator can set about the fast path on one interface.
#pragma once

#include <cstdint>

namespace xbabel::dataplane {

enum class Mode : std::uint8_t { automatic, xdp, tc, off };
enum class Urpf : std::uint8_t { off, loose, strict };

struct LinkSettings {
    Mode mode = Mode::automatic;
    Urpf urpf = Urpf::off;

    friend bool operator==(const LinkSettings&, const LinkSettings&) = default;
};

}  // namespace xbabel::dataplane
