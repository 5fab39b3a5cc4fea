// Surveys the links and attaches the programs on a thread of its own. Both wait for the kernel's RTNL lock,
// which others may hold for seconds. The loop sends orders, one at a time, and finds the outcome in a report.
#pragma once

#include <atomic>
#include <mutex>

#include "apply/hooks.hpp"
#include "survey/survey.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::fastpath {

class LinkWorker {
public:
    struct Orders {
        std::map<std::uint32_t, std::optional<kernel::Link>> links;  // that have changed, or gone
        std::optional<RulesetFacts> ruleset;                         // if that has changed
        HookPlan hooks;
    };

    struct Report {
        std::optional<Machine> machine;  // if it has changed
        std::map<std::uint32_t, Attachment> attachments;
        std::uint64_t repairs = 0;
        bool ends_orders = false;
        bool has_more = false;  // to attach, for which it awaits the next orders
    };

    // Surveys all links before it returns. The pins must outlive this object. `wake` is called from the
    // worker when there is a report. Throws std::system_error.
    LinkWorker(kernel::LinkMap links, const dataplane::Pins& pins, std::function<void()> wake);
    ~LinkWorker();

    void send(Orders orders);
    // Throws what the worker threw.
    std::optional<Report> take_report();

    // Rises ten times a second, unless the worker is stuck.
    unsigned polls() const { return polls_; }

    // Runs `job` on the worker, with a socket that is its own.
    template <typename Job>
    auto ask(Job job) {
        return worker_.ask([this, job = std::move(job)]() mutable { return job(socket_); });
    }
    // These are for what is rare. The second waits, and its outcome is in the next report.
    void post(std::function<void(Survey&, Hooks&)> job);
    void call(const std::function<void(Survey&, Hooks&)>& job);

private:
    struct Wakeups;

    void guard(const std::function<void()>& job);
    void work(bool is_ordered);
    void report(std::optional<bool> has_more, bool ends_orders);

    std::function<void()> wake_;
    std::atomic<unsigned> polls_ = 0;
    std::mutex mutex_;  // for these two
    std::optional<Report> report_;
    std::exception_ptr failure_;

    // These are the worker's.
    loop::Worker worker_{"xbabel-links"};
    Survey survey_;
    Hooks hooks_;
    netlink::RequestSocket socket_;
    Report reported_;  // without the machine
    std::optional<std::uint64_t> reported_version_;
    bool will_go_on_ = false;
    std::unique_ptr<Wakeups> wakeups_;
};

}  // namespace xbabel::fastpath
