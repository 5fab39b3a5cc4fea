#include "xbabel/control/trace.hpp"

#include <utility>

#include "json.hpp"

namespace xbabel::control {
namespace {

std::string trace_line(const TraceSubject& subject, const TraceText& text) {
    Json json = json_of_event(text.event);
    json["interface"] = subject.interface.empty() ? Json() : Json(subject.interface);
    json["dst"] = subject.pair ? Json(subject.pair->dst().to_string()) : Json();
    json["src"] = subject.pair ? Json(subject.pair->src().to_string()) : Json();
    json["message"] = text.message;
    for (const auto& [name, value] : text.fields) {
        json.emplace(std::string(name), std::visit([](const auto& each) { return Json(each); }, value));
    }
    return line_of(json);
}

}  // namespace

void Tracers::publish(const TraceSubject& subject, const std::function<TraceText()>& describe) {
    std::string line;
    for (TraceQueue* queue : queues_) {
        if (!queue->admits(subject)) continue;
        if (queue->lines_.size() >= TraceQueue::max_bytes) {
            ++queue->lost_;
            continue;
        }
        if (line.empty()) line = trace_line(subject, describe());
        if (queue->lines_.empty()) queue->wake_();
        queue->lines_ += line;
    }
}

TraceQueue::TraceQueue(Tracers& tracers, Filter filter, std::function<void()> wake)
    : tracers_(tracers),
      filter_(std::move(filter)),
      wake_(std::move(wake)),
      lines_(trace_line({}, {"start", "tracing starts"})) {
    tracers_.queues_.insert(this);
    if (tracers_.on_change_) tracers_.on_change_();
}

TraceQueue::~TraceQueue() {
    tracers_.queues_.erase(this);
    if (tracers_.on_change_) tracers_.on_change_();
}

bool TraceQueue::admits(const TraceSubject& subject) const {
    return (subject.pair ? filter_.admits(*subject.pair) : filter_.admits_any_pair()) &&
           (subject.interface.empty() ? filter_.interface.empty() : filter_.admits(subject.interface));
}

std::string TraceQueue::take() {
    if (const std::int64_t lost = std::exchange(lost_, 0); lost != 0) {
        lines_ += trace_line({}, {"lost",
                                  fmt::format("{} events were lost, as they were read too slowly", lost),
                                  {{"count", lost}}});
    }
    return std::exchange(lines_, {});
}

}  // namespace xbabel::control
