#include "xbabel/kernel/audit.hpp"

#include "surroundings.hpp"

namespace xbabel::test {
namespace {

struct Audited {
    Audited() {
        for (unsigned n = 0; n < 5000; ++n) store.set({key_of(n), {}});
        store.set({{pair("198.18.0.0/15")}, {}});
        audit.doubt(7);
    }

    static kernel::RouteKey key_of(unsigned n) { return {numbered(n)}; }

    // A dump that does not show these. Returns what the sweep finds gone.
    std::vector<kernel::RouteKey> dump(bool has_deletion, const std::set<unsigned>& missing) {
        REQUIRE(audit.is_wanted());
        audit.begin_dump();
        store.unmark_all(net::Family::ipv6);
        if (has_deletion) audit.note_deletion();
        if (std::exchange(discovers, false)) audit.note_discovery();
        for (unsigned n = 0; n < 5000; ++n) {
            if (!missing.contains(n)) store.set({key_of(n), {}});
        }
        audit.end_dump(true);
        std::vector<kernel::RouteKey> gone;
        while (audit.stage() == kernel::Audit::Stage::sweeping_foreign)
            std::ranges::copy(audit.sweep(store), std::back_inserter(gone));
        audit.sweep({});
        return gone;
    }

    bool has_ended() const { return !audit.is_wanted() && audit.doubts().empty(); }

    kernel::RouteStore store;
    kernel::Audit audit{net::Family::ipv6};
    bool discovers = false;
};

}  // namespace

TEST_CASE_FIXTURE(Audited, "one whole dump shows what has gone, in its own family alone") {
    CHECK(dump(false, {0, 4999}) == std::vector{key_of(0), key_of(4999)});
    CHECK(has_ended());
}

TEST_CASE_FIXTURE(Audited, "dumps that each skip other routes lose none, and come to an end") {
    CHECK(dump(true, {1, 2}).empty());
    CHECK(audit.doubts() == std::set{7U});
    CHECK(dump(true, {2, 3}).empty());
    CHECK(dump(true, {3, 4}).empty());
    CHECK(has_ended());
}

TEST_CASE_FIXTURE(Audited,
                  "a route that three such dumps miss has gone, also if audits are requested meanwhile") {
    CHECK(dump(true, {1, 2}).empty());
    audit.request();
    CHECK(dump(true, {1}).empty());
    CHECK(dump(true, {1, 9}) == std::vector{key_of(1)});
    CHECK(has_ended());
}

TEST_CASE_FIXTURE(Audited, "such a dump is repeated while it brings routes that were not known") {
    discovers = true;
    dump(true, {});
    CHECK_FALSE(audit.doubts().empty());
    dump(true, {});
    CHECK(has_ended());
}

TEST_CASE_FIXTURE(Audited, "a doubt ends although further requests keep the audits going") {
    for (const unsigned skipped : {1, 2, 3}) {
        CHECK_FALSE(audit.doubts().empty());
        audit.request();
        CHECK(dump(true, {skipped}).empty());
    }
    CHECK(audit.doubts().empty());
}

TEST_CASE("a doubt that arises during a dump outlasts it") {
    kernel::Audit audit(net::Family::ipv4);
    audit.doubt(1);
    audit.begin_dump();
    audit.doubt(2);
    audit.end_dump(true);
    while (audit.stage() != kernel::Audit::Stage::idle) audit.sweep({});
    CHECK(audit.doubts() == std::set{2U});
    CHECK(audit.is_wanted());
}

}  // namespace xbabel::test
