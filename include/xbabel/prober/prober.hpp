// Gives uplink::Uplinks its sockets and its timer, and logs and saves what it decides.
#pragma once

#include "xbabel/loop/watch.hpp"
#include "xbabel/prober/echo_socket.hpp"
#include "xbabel/state/uplink_file.hpp"

namespace xbabel::prober {

class Prober {
public:
    // `on_change` is called when the uplinks have something new to decide.
    Prober(asio::io_context& loop, uplink::Uplinks& uplinks, state::Directory& directory,
           std::function<void()> on_change)
        : loop_(loop), uplinks_(uplinks), file_(directory), on_change_(std::move(on_change)) {}

    const uplink::Memory& saved() const { return file_.memory(); }
    // After each step of the RIB. It costs nothing unless that has decided anew.
    void update();

private:
    using Key = std::pair<std::uint32_t, net::Family>;
    struct Socket {
        Socket(Prober& prober, Key key);

        EchoSocket echo;
        loop::Watch watch;
    };

    void open_sockets();
    void receive(Key key);
    void probe();
    void await_round();
    void log_changes();

    asio::io_context& loop_;
    uplink::Uplinks& uplinks_;
    state::UplinkFile file_;
    std::function<void()> on_change_;
    asio::steady_timer timer_{loop_};
    std::map<Key, Socket> sockets_;
    std::uint64_t decisions_ = 0;
    std::set<std::string> logged_;
};

}  // namespace xbabel::prober
