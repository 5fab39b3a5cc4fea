// What becomes of an entry, from the entry and from what its ends have sent.
#include "plan/conntrack.hpp"

#include <doctest/doctest.h>
#include <netinet/in.h>

namespace xbabel::fastpath {
namespace {

using namespace std::chrono_literals;
using firewall::EntryEdit;
using firewall::TcpState;

// A download that is acknowledged across the wrap of the numbers, and whose entry the kernel has cut.
struct Download {
    std::optional<EntryEdit> when_idle(bool is_complete = true) const {
        return edit_when_idle(entry, {entry.tuple, ends}, is_complete, timeouts);
    }
    std::optional<EntryEdit> on_review(bool adopts = false) const {
        return edit_on_review(entry, adopts, timeouts);
    }

    firewall::ConntrackTimeouts timeouts{
        .tcp = {{TcpState::established, 9000s}, {TcpState::close_wait, 60s}, {TcpState::close, 10s}},
        .unacknowledged = 300s,
        .retransmitted = 400s,
        .most_retransmissions = 3,
        .udp_stream = 120s};
    firewall::ConntrackEntry entry{.tuple = {.protocol = IPPROTO_TCP},
                                   .left = 298s,
                                   .is_assured = true,
                                   .is_signed = true,
                                   .state = TcpState::established};
    std::vector<dataplane::Segments> ends = {{.end = 0xffffff00, .ack = 7, .sent_data = true},
                                             {.end = 7, .ack = 0xffffff00}};
    const EntryEdit whole{9000s};
    const EntryEdit cut{.timeout = 300s, .is_ending = true};
};

TEST_CASE_FIXTURE(Download, "an idle connection has the whole timeout unless data awaits its answer") {
    CHECK(when_idle() == whole);
    ends[0].end += 1000;
    CHECK(when_idle() == cut);
    CHECK(when_idle(false) == whole);
    SUBCASE("the rules may have dropped it") { ends[0].unconfirmed = true; }
    SUBCASE("an answer has come another way") { ends[0].ack += 500; }
    SUBCASE("it is far outside any window") { ends[0].end += 1U << 30U; }
    CHECK(when_idle() == whole);
}

TEST_CASE_FIXTURE(Download, "an end that is heard alone cuts the timeout only with further evidence") {
    ends.pop_back();
    CHECK(when_idle() == whole);
    entry.awaits_ack = true;
    CHECK(when_idle() == cut);
    ends[0].outran = true;
    CHECK(when_idle() == whole);
    entry.is_ending = true;
    CHECK(when_idle() == cut);
    ends[0].sent_data = false;
    CHECK(when_idle() == whole);
    ends[0].repeats = 3;
    CHECK(when_idle() == EntryEdit{.timeout = 400s, .is_ending = true});
}

TEST_CASE_FIXTURE(Download, "a zero window cuts the timeout while it is the last word") {
    ends[1].zero_window = true;
    CHECK(when_idle() == EntryEdit{.timeout = 400s, .is_ending = true});
    ends[0].repeats = 1;
    CHECK(when_idle() == whole);
}

TEST_CASE_FIXTURE(Download, "a RST closes the entry, and a forged one is undone") {
    ends[0].stray_reset = ends[1].reset = true;
    CHECK(when_idle() == EntryEdit{10s, TcpState::close});
    entry.state = TcpState::close;
    entry.left = 9s;
    CHECK_FALSE(when_idle());
    ends[1].reset = false;
    CHECK(when_idle() == EntryEdit{9000s, TcpState::established});
    SUBCASE("after a FIN, the kernel takes any") { entry.has_seen_fin = true; }
    SUBCASE("it may answer an older segment") { ends[0].end += 1000; }
    SUBCASE("the other end is not known") { ends.pop_back(); }
    CHECK_FALSE(when_idle());
}

TEST_CASE_FIXTURE(Download, "a half-closed entry is corrected only if its timeout is long enough to be cut") {
    entry.state = TcpState::close_wait;
    entry.left = 58s;
    CHECK_FALSE(when_idle());
    CHECK_FALSE(on_review());
    timeouts.tcp[TcpState::close_wait] = 3600s;
    CHECK(when_idle() == EntryEdit{3600s});
    CHECK(on_review() == EntryEdit{3600s});
}

TEST_CASE_FIXTURE(Download, "reviews undo a cut, and let an entry run out") {
    CHECK(on_review() == whole);
    for (entry.left = 9000s; entry.left > 0s; entry.left -= review_interval(timeouts)) {
        const auto edit = on_review();
        if (!edit) continue;
        CHECK_FALSE(edit->timeout);
        entry.is_ending = edit->is_ending;
    }
    CHECK(entry.is_ending);
    entry.left = 9000s;
    CHECK(on_review() == EntryEdit());
}

TEST_CASE_FIXTURE(Download,
                  "an entry that is not signed is left alone, unless a predecessor made it liberal") {
    entry.is_signed = false;
    CHECK_FALSE(when_idle());
    CHECK_FALSE(on_review(true));
    entry.was_made_liberal = true;
    CHECK_FALSE(on_review());
    CHECK(on_review(true) == whole);
}

TEST_CASE_FIXTURE(Download, "no timeout is written that could not be read") {
    timeouts = {};
    CHECK_FALSE(when_idle());
    CHECK_FALSE(on_review());
    entry.tuple.protocol = IPPROTO_UDP;
    CHECK_FALSE(when_idle());
}

}  // namespace
}  // namespace xbabel::fastpath
