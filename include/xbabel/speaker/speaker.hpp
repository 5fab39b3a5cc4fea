// Joins the protocol to the world: its socket, its interfaces, its saved state and the log.
#pragma once

#include <set>

#include "xbabel/babel/router.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/net/log_limit.hpp"
#include "xbabel/speaker/babel_socket.hpp"
#include "xbabel/speaker/memberships.hpp"
#include "xbabel/speaker/own_addresses.hpp"
#include "xbabel/state/announced_file.hpp"
#include "xbabel/state/state_store.hpp"

namespace xbabel::speaker {

class Speaker {
public:
    Speaker(const config::Config& config, const kernel::Links& links, state::Directory& directory);

    babel::Router& router() { return router_; }
    int fd() const { return socket_.fd(); }

    // Applies the configuration, also for the first time.
    void reconfigure();
    // Also when its sysctls have changed.
    void link_changed(std::uint32_t ifindex);

    // Often, while the routes are being loaded. If that takes long, it keeps the last run's neighbours
    // waiting.
    void greet();
    // Reads a bounded number of packets.
    void receive();
    // Saves state, then sends what the router has queued.
    void transmit();
    // About once a second.
    void tick();

    void report_to(metrics::Report& report) const;
    // What keeps Babel from working, for the status.
    std::vector<std::string> warnings() const;

private:
    struct Clash {
        std::string message;
        babel::Time shown_until;
    };

    void note_clash(std::uint32_t ifindex, const std::string& message);
    std::string cannot_join(std::uint32_t ifindex, std::error_code error) const;
    void send(const babel::Packet& packet);
    void log(const babel::Event& event);
    std::string name_of(std::uint32_t ifindex) const;

    const config::Config& config_;
    const kernel::Links& links_;
    state::Directory& directory_;
    state::StateStore state_;
    BabelSocket socket_;
    Memberships memberships_;
    state::AnnouncedFile announced_;
    babel::Router router_;
    std::set<std::uint32_t> active_;
    std::map<std::uint32_t, unsigned>
        unaddressed_;  // ticks that a link has been without a link-local address
    std::optional<babel::Time> next_greeting_;
    bool clears_rp_filter_ = false;
    OwnHellos own_hellos_;
    std::map<std::uint32_t, Clash> clashes_;  // by interface; 0 stands for the router-id
    std::uint64_t send_failures_ = 0;
    net::LogLimit warnings_{1};
    net::LogLimit notices_{60};
};

}  // namespace xbabel::speaker
