// Any bytes, as a configuration and as a babeld.conf, give a result or a printable config::Error.
#include <cstdlib>

#include "xbabel/config/convert.hpp"
#include "xbabel/net/text.hpp"

namespace {

template <typename Read>
void expect_result_or_refusal(Read read) {
    try {
        read();
    } catch (const xbabel::config::Error& error) {
        if (xbabel::net::printable(error.what()) != error.what()) std::abort();
    }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace xbabel::config;
    const std::string_view bytes(reinterpret_cast<const char*>(data), size);
    expect_result_or_refusal([&] { parse(bytes, "fuzz.json", KeyFiles::skip); });
    expect_result_or_refusal([&] { convert(bytes, "fuzz.conf"); });
    return 0;
}
