// A fresh network namespace with one link, and the agent's route handling running in it.
#pragma once

#include "support/lookup.hpp"
#include "support/net.hpp"
#include "xbabel/rib/kernel_sync.hpp"

namespace xbabel::test {

class Machine {
public:
    static constexpr std::uint32_t link = 10;

    Machine();

    // Runs lines of `ip -batch`.
    static void ip(const std::string& commands);
    static std::string output_of(const std::string& command);
    static fib::Action gateway(net::Family family, int number);
    // Where the kernel would forward a packet. Every refusal is Kind::reject.
    fib::Action kernel_lookup(const net::Address& dst, const net::Address& src);

    // As after a restart. Returns the routes that were found.
    std::vector<fib::Route> restart();
    // Reads events, audits if that is asked for, and writes until nothing is left to do.
    void settle();
    void audit();

    kernel::Fibs fibs;
    fib::Fib& fib = fibs[kernel::main_table];
    std::unique_ptr<kernel::Tables> tables;
    std::vector<kernel::Refusal> refusals;

private:
    std::chrono::steady_clock::time_point now_;
    std::optional<rib::KernelSync> sync_;
    std::optional<netlink::RequestSocket> socket_;
};

}  // namespace xbabel::test
