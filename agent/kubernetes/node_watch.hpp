// Keeps this machine's Node object: from the state directory at first, so that a pod can start while the API
// server is away, and then from the server.
#pragma once

#include "api_server.hpp"
#include "xbabel/kubernetes/node.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::kubernetes {

class NodeWatch {
public:
    static constexpr const char* file_name = "node.json";

    NodeWatch(asio::io_context& loop, const config::Config& config, std::function<void()> on_change);

    void reconfigure(const config::Kubernetes& settings);
    // Asks the server if that is due.
    void tick();
    void ask_stop_cause(const std::function<void(StopCause)>& done);
    // Ends its work in the background.
    void wait();

    // Without a name while it is not known.
    const Node& node() const { return node_; }
    // Why the last request brought no Node with a pod CIDR.
    const std::string& problem() const { return problem_; }

private:
    using Clock = std::chrono::steady_clock;

    struct Answer {
        std::optional<Node> node;
        std::string problem;
        bool saw_daemon_set = false;
    };

    static Answer ask(const Whereabouts& where, const std::filesystem::path& file, bool saw_daemon_set,
                      const std::stop_token& stop);
    void take(const Answer& answer);

    asio::io_context& loop_;
    std::filesystem::path file_;
    std::function<void()> on_change_;
    Whereabouts where_;
    Clock::duration interval_;
    Node node_;
    std::string problem_;
    unsigned failures_ = 0;  // in a row
    bool saw_daemon_set_ = false;
    std::optional<Clock::time_point> last_answer_;
    Clock::time_point due_;
    loop::Worker refreshing_{"xbabel-node"};
    loop::Worker stopping_{"xbabel-stop"};
};

}  // namespace xbabel::kubernetes
