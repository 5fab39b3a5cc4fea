// Listening addresses, as the configuration has checked them: "[IPV6]:PORT" or "IPV4:PORT".
#pragma once

#include <asio/ip/tcp.hpp>
#include <string>

namespace xbabel::control {

struct CannotListen : std::runtime_error {
    CannotListen(const std::string& message, std::error_code code)
        : std::runtime_error(message), cause(code.value(), std::generic_category()) {}

    std::error_code cause;
};

inline asio::ip::tcp::endpoint endpoint_of(const std::string& address_and_port) {
    const auto colon = address_and_port.rfind(':');
    auto host = address_and_port.substr(0, colon);
    std::erase_if(host, [](char c) { return c == '[' || c == ']'; });
    return {asio::ip::make_address(host),
            static_cast<std::uint16_t>(std::stoul(address_and_port.substr(colon + 1)))};
}

}  // namespace xbabel::control
