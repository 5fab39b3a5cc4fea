#include "link_worker.hpp"

#include <list>
#include <utility>

#include "xbabel/loop/watch.hpp"

namespace xbabel::fastpath {
namespace {

constexpr std::chrono::milliseconds survey_interval{100};
constexpr unsigned surveys_between_link_polls = 5;

}  // namespace

struct LinkWorker::Wakeups {
    std::list<loop::Watch> watches;
    std::optional<loop::Ticker> ticker;
};

LinkWorker::LinkWorker(kernel::LinkMap links, const dataplane::Pins& pins, std::function<void()> wake)
    : wake_(std::move(wake)),
      survey_(std::move(links), pins),
      hooks_(pins, survey_.tc()),
      wakeups_(std::make_unique<Wakeups>()) {
    try {
        call([this](Survey& survey, Hooks&) {
            for (const int fd : survey.fds())
                wakeups_->watches.emplace_back(worker_.events(), fd,
                                               [this] { guard([this] { work(false); }); });
            wakeups_->ticker.emplace(worker_.events(), survey_interval, [this] {
                guard([this] {
                    if (++polls_ % surveys_between_link_polls == 0) survey_.poll_links();
                    work(false);
                });
            });
        });
    } catch (const std::exception&) {
        worker_.stop();
        throw;
    }
}

LinkWorker::~LinkWorker() { worker_.stop(); }

void LinkWorker::guard(const std::function<void()>& job) {
    try {
        job();
    } catch (const std::exception&) {
        const std::scoped_lock lock(mutex_);
        if (!std::exchange(failure_, std::current_exception())) wake_();
    }
}

void LinkWorker::post(std::function<void(Survey&, Hooks&)> job) {
    worker_.post([this, job = std::move(job)] { guard([&] { job(survey_, hooks_); }); });
}

void LinkWorker::call(const std::function<void(Survey&, Hooks&)>& job) {
    const auto run = [&] {
        job(survey_, hooks_);
        hooks_.verify(survey_.advance());
        report(std::nullopt, false);
    };
    worker_.ask(run).get();
}

void LinkWorker::send(Orders orders) {
    post([this, orders = std::move(orders)](Survey& survey, Hooks& hooks) mutable {
        for (const auto& [index, link] : orders.links) survey.set_link(index, link);
        if (orders.ruleset) survey.set_ruleset(std::move(orders.ruleset));
        hooks.set_plan(std::move(orders.hooks));
        work(true);
    });
}

// An obstacle is reported before any time is spent on attaching. Only orders begin a slice of that, so that a
// loop which waits to write its routes is not passed by one slice after the other.
void LinkWorker::work(bool is_ordered) {
    hooks_.verify(survey_.advance());
    report(std::nullopt, false);
    const Hooks::Progress progress = hooks_.apply(survey_.machine(), !is_ordered);
    for (const std::uint32_t index : progress.changed) survey_.read_next(index);
    if (!progress.changed.empty()) hooks_.verify(survey_.advance());
    report(is_ordered || progress.more ? std::optional(progress.more) : std::nullopt, is_ordered);
    if (!survey_.has_more() || std::exchange(will_go_on_, true)) return;
    post([this](Survey&, Hooks&) {
        will_go_on_ = false;
        work(false);
    });
}

// A report that has not been taken yet is brought up to date.
void LinkWorker::report(std::optional<bool> has_more, bool ends_orders) {
    const Machine& machine = survey_.machine();
    const bool has_changed = std::exchange(reported_version_, machine.version) != machine.version;
    if (!has_changed && !ends_orders && has_more.value_or(reported_.has_more) == reported_.has_more &&
        reported_.repairs == hooks_.repairs() && reported_.attachments == hooks_.attachments())
        return;
    reported_ = {.attachments = hooks_.attachments(),
                 .repairs = hooks_.repairs(),
                 .has_more = has_more.value_or(reported_.has_more)};
    Report news = reported_;
    if (has_changed) news.machine = machine;

    const std::scoped_lock lock(mutex_);
    news.ends_orders = ends_orders || (report_ && report_->ends_orders);
    if (report_ && !has_changed) news.machine = std::move(report_->machine);
    if (!std::exchange(report_, std::move(news))) wake_();
}

std::optional<LinkWorker::Report> LinkWorker::take_report() {
    const std::scoped_lock lock(mutex_);
    if (failure_) std::rethrow_exception(failure_);
    return std::exchange(report_, std::nullopt);
}

}  // namespace xbabel::fastpath
