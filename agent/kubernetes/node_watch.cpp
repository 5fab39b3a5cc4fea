#include "node_watch.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::kubernetes {
namespace {

using namespace std::chrono_literals;

constexpr auto refresh_patience = 20s;
// With a drain this fits in the grace period, also where the server's packets are dropped.
constexpr auto stop_patience = 3s;
// A cluster's first requests may well fail: the route to the server can be one that Babel has yet to learn.
constexpr unsigned quiet_failures = 3;

}  // namespace

NodeWatch::NodeWatch(asio::io_context& loop, const config::Config& config, std::function<void()> on_change)
    : loop_(loop),
      file_(config.state_dir / file_name),
      on_change_(std::move(on_change)),
      where_(*config.kubernetes),
      interval_(config.kubernetes->refresh_interval) {
    try {
        if (const auto text = state::read_if_any(file_)) node_ = parse_node(*text);
    } catch (const std::runtime_error& error) {
        spdlog::warn("{} is ignored: {}", net::printable(file_.string()), net::printable(error.what()));
    }
    // A disk may have been cloned from another node.
    if (node_.name != where_.node) node_ = {};
}

void NodeWatch::reconfigure(const config::Kubernetes& settings) {
    if (settings.api_server) where_.url = *settings.api_server;
    interval_ = settings.refresh_interval;
    due_ = std::min(due_, Clock::now() + interval_);
}

NodeWatch::Answer NodeWatch::ask(const Whereabouts& where, const std::filesystem::path& file,
                                 bool saw_daemon_set, const std::stop_token& stop) {
    Answer answer{.saw_daemon_set = saw_daemon_set};
    try {
        ApiServer server(where.url, refresh_patience, stop);
        const Reply reply = server.get(where.path_of(Object::node));
        if (reply.status != http::ok) throw std::runtime_error(server.explain(reply));
        Node node = parse_node(reply.body);
        if (node.name != where.node) throw std::runtime_error("the server sent another one");
        answer.node = std::move(node);
        if (!saw_daemon_set)
            answer.saw_daemon_set = server.get(where.path_of(Object::daemon_set)).status == http::ok;
        state::write_whole(file, to_json(*answer.node));
        if (answer.node->pod_cidrs.empty()) {
            throw std::runtime_error(
                "it has no pod CIDR. Start kube-controller-manager with --allocate-node-cidrs and "
                "--cluster-cidr, "
                "as `kubeadm init --pod-network-cidr` does");
        }
    } catch (const std::exception& error) {
        answer.problem = fmt::format("Node {}: {}", where.node, net::printable(error.what()));
    }
    return answer;
}

void NodeWatch::tick() {
    if (refreshing_.is_busy() || Clock::now() < due_) return;
    refreshing_.run(
        loop_,
        [where = where_, file = file_, saw = saw_daemon_set_, stop = refreshing_.stop_token()] {
            return ask(where, file, saw, stop);
        },
        [this](const Answer& answer) { take(answer); });
}

void NodeWatch::take(const Answer& answer) {
    problem_ = answer.problem;
    saw_daemon_set_ = answer.saw_daemon_set;
    if (answer.node) last_answer_ = Clock::now();
    if (problem_.empty()) {
        if (std::exchange(failures_, 0) > quiet_failures) spdlog::info("Node {} is read again", where_.node);
        due_ = Clock::now() + interval_;
    } else {
        if (failures_++ == quiet_failures) spdlog::warn("{}", problem_);
        due_ = Clock::now() + std::min<Clock::duration>(interval_, std::min(failures_, 15U) * 1s);
    }
    if (answer.node && std::exchange(node_, *answer.node) != node_) on_change_();
}

void NodeWatch::ask_stop_cause(const std::function<void(StopCause)>& done) {
    // After a longer silence, a refusal may only mean that the token has expired.
    const bool had_access =
        saw_daemon_set_ && last_answer_ && Clock::now() < *last_answer_ + interval_ + 2min;
    stopping_.run(
        loop_,
        [where = where_, had_access, stop = stopping_.stop_token()] {
            ApiServer server(where.url, stop_patience, stop);
            return find_stop_cause([&](Object object) { return server.get(where.path_of(object)); },
                                   had_access);
        },
        done);
}

void NodeWatch::wait() {
    refreshing_.stop();
    stopping_.stop();
}

}  // namespace xbabel::kubernetes
