#include "xbabel/control/trace.hpp"

#include "served.hpp"

namespace xbabel::test {
namespace {

struct Traced {
    void publish(const control::TraceSubject& subject, const std::string& message) {
        tracers.publish(subject, [&] {
            ++described;
            return control::TraceText{"test", message, {{"number", std::int64_t{7}}}};
        });
    }

    control::Tracers tracers;
    int described = 0;
};

std::int64_t lines_in(const std::string& text) { return std::ranges::count(text, '\n'); }

TEST_CASE_FIXTURE(
    Traced,
    "a filter keeps only the events that name its prefix or interface, and the rest are never described") {
    control::TraceQueue by_prefix(tracers, {prefix("2001:db8::/32")}, [] {});
    control::TraceQueue by_interface(tracers, {.interface = "*"}, [] {});
    by_prefix.take();
    by_interface.take();
    publish({}, "neither");
    publish({"", pair("192.0.2.0/24")}, "elsewhere");
    CHECK(described == 0);
    publish({"", pair("2001:db8:1::/48")}, "a prefix");
    publish({"eth0"}, "an interface");
    const auto without_time = [](const std::string& line) { return line.substr(line.find(',') + 1); };
    CHECK(
        without_time(by_prefix.take()) ==
        R"("event":"test","interface":null,"dst":"2001:db8:1::/48","src":"::/0","message":"a prefix","number":7})"
        "\n");
    CHECK(without_time(by_interface.take()) ==
          R"("event":"test","interface":"eth0","dst":null,"src":null,"message":"an interface","number":7})"
          "\n");
}

TEST_CASE_FIXTURE(Traced, "a full queue counts exactly what it drops, and costs other clients nothing") {
    control::TraceQueue slow(tracers, {}, [] {});
    control::TraceQueue quick(tracers, {}, [] {});
    slow.take();
    quick.take();
    constexpr std::int64_t total = 1000;
    std::int64_t read_quickly = 0;
    for (int i = 0; i < total; ++i) {
        publish({}, std::string(2000, 'x'));
        read_quickly += lines_in(quick.take());
    }
    CHECK(read_quickly == total);
    const std::string kept = slow.take();
    CHECK(kept.size() < control::TraceQueue::max_bytes + 4000);
    CHECK(kept.ends_with(fmt::format("\"count\":{}}}\n", total - (lines_in(kept) - 1))));
    publish({}, "later");
    CHECK(lines_in(slow.take()) == 1);
}

TEST_CASE("tracing is wanted exactly while a client is connected") {
    Served served;
    std::promise<void> left;
    control::Tracers& tracers = served.service.tracers();
    served.on_loop([&] {
        CHECK(tracers.empty());
        tracers.on_change([&] {
            if (tracers.empty()) left.set_value();
        });
    });
    {
        const RawClient client(served.folder / "control", "{\"version\": 1, \"verb\": \"trace\"}\n");
        client.read_until("tracing starts\"}\n");
        served.on_loop([&] { tracers.publish({}, [] { return control::TraceText{"test", "hello"}; }); });
        CHECK(client.read_until("\n").ends_with("\"message\":\"hello\"}\n"));
    }
    CHECK(left.get_future().wait_for(std::chrono::minutes(1)) == std::future_status::ready);
}

}  // namespace
}  // namespace xbabel::test
