#include "xbabel/net/prefix.hpp"

#include <charconv>
#include <stdexcept>

namespace xbabel::net {

std::optional<Prefix> Prefix::parse(std::string_view text) {
    const auto slash = text.find('/');
    const auto address = Address::parse(text.substr(0, slash));
    if (!address) return std::nullopt;
    if (slash == std::string_view::npos) return host(*address);

    unsigned length = 0;
    const char* end = text.data() + text.size();
    const auto [stop, error] = std::from_chars(text.data() + slash + 1, end, length);
    if (error != std::errc() || stop != end || length > address->bits()) return std::nullopt;
    return Prefix(*address, length);
}

Address Prefix::last_address() const {
    std::array<std::uint8_t, 16> bytes{};
    std::ranges::copy(address_.bytes(), bytes.begin());
    for (unsigned i = length_ / 8; i < bytes.size(); ++i)
        bytes[i] |= i == length_ / 8U ? 0xffU >> length_ % 8 : 0xffU;
    return {family(), bytes};
}

std::string Prefix::to_string() const { return fmt::format("{}/{}", address_, length()); }

PrefixPair::PrefixPair(const Prefix& dst, const Prefix& src)
    : dst_(dst), src_(src.is_any() ? Prefix::any(dst.family()) : src) {
    if (src_.family() != dst_.family()) {
        throw std::invalid_argument(fmt::format("{} and its source {} are of different families", dst, src));
    }
}

std::string PrefixPair::to_string() const {
    return is_source_specific() ? fmt::format("{} from {}", dst_, src_) : dst_.to_string();
}

}  // namespace xbabel::net
