// Gives uplink::Uplinks its sockets and its timer, and logs and saves what it decides.
#pragma once

#include "xbabel/babel/router.hpp"
#include "xbabel/daemon/uplink_file.hpp"
#include "xbabel/net/watch.hpp"
#include "xbabel/uplink/echo_socket.hpp"

namespace xbabel::daemon {

class UplinkDriver {
public:
    // `on_change` is called when the uplinks have something new to decide.
    UplinkDriver(asio::io_context& loop, uplink::Uplinks& uplinks, const std::filesystem::path& state_dir,
                 std::function<void()> on_change)
        : loop_(loop), uplinks_(uplinks), file_(state_dir), on_change_(std::move(on_change)) {}

    const uplink::Memory& saved() const { return file_.memory(); }
    // After each step of the RIB. It costs nothing unless that has decided anew.
    void update();

private:
    using Key = std::pair<std::uint32_t, net::Family>;
    struct Prober {
        Prober(UplinkDriver& driver, Key key);

        uplink::EchoSocket socket;
        net::Watch watch;
    };

    void open_sockets();
    void receive(Key key);
    void probe();
    void await_round();
    void log_changes();

    asio::io_context& loop_;
    uplink::Uplinks& uplinks_;
    UplinkFile file_;
    std::function<void()> on_change_;
    asio::steady_timer timer_{loop_};
    std::map<Key, Prober> probers_;
    std::uint64_t decisions_ = 0;
    std::set<std::string> logged_;
};

// For rib::UplinkRoutes. It stops at the first metric that shows a working uplink.
std::optional<std::uint16_t> lowest_default_metric(const babel::Router& router, net::Family family);

}  // namespace xbabel::daemon
