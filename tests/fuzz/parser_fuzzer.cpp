// Whatever the parser accepts, the builder writes back to the same messages.
#include <cstdlib>

#include "wire/builder.hpp"
#include "wire/parser.hpp"

namespace xbabel::babel {
namespace {

// Of a retraction only the pair counts.
void normalise(std::vector<wire::Tlv>& tlvs) {
    for (wire::Tlv& tlv : tlvs) {
        auto* update = std::get_if<wire::Update>(&tlv);
        if (update != nullptr && update->distance.metric.is_infinite()) update->origin = {1};
    }
}

bool survives_round_trip(wire::Bytes body) {
    const net::Address sender(net::Family::ipv6, std::array<std::uint8_t, 2>{0xfe, 0x80});
    auto parsed = wire::parse_body(body, sender);
    if (!parsed) return true;
    normalise(parsed->tlvs);
    wire::Builder builder(SIZE_MAX, sender);
    for (const wire::Tlv& tlv : parsed->tlvs) builder.add(tlv);
    auto again = wire::parse_body(builder.body(), sender);
    if (!again) return false;
    normalise(again->tlvs);
    return again->tlvs == parsed->tlvs;
}

}  // namespace
}  // namespace xbabel::babel

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (!xbabel::babel::survives_round_trip({data, size})) std::abort();
    return 0;
}
