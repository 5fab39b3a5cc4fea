#include "xbabel/state/state_store.hpp"

#include <fstream>

#include "support/net.hpp"
#include "xbabel/state/announced_file.hpp"

namespace xbabel::test {
namespace {

struct StateDirectory {
    StateDirectory() {
        std::string name = std::filesystem::temp_directory_path() / "xbabel-state-XXXXXX";
        REQUIRE(mkdtemp(name.data()) != nullptr);
        path = name;
    }
    ~StateDirectory() { std::filesystem::remove_all(path); }

    std::optional<babel::SavedState> load(const std::string& text) const {
        std::ofstream(path / "state.json") << text;
        state::Directory directory(path);
        return state::StateStore(directory).load();
    }

    std::filesystem::path path;
    const babel::SavedState state{
        {2, 0, 0, 0, 0, 0, 0, 1}, 65535, {{"eth0", 7, {{ip("fe80::1"), 3, 96, 256}}}}};
    // Every later release must read this.
    const std::string version_1 =
        R"({"version":1,"router_id":"02:00:00:00:00:00:00:01","seqno":65535,"interfaces":[{"name":"eth0",)"
        R"("hello_seqno":7,"neighbours":[{"address":"fe80::1","hello_seqno":3,"rxcost":96,"txcost":256}]}]})";
};

}  // namespace

TEST_CASE_FIXTURE(StateDirectory,
                  "the last state saved is loaded, also when it is shorter than those before") {
    state::Directory directory(path);
    state::StateStore store(directory);
    CHECK_FALSE(store.load().has_value());
    for (const babel::SavedState& saved : {state, state, babel::SavedState{state.router_id, 1}, state}) {
        store.save(saved);
        directory.finish();
        CHECK(store.load() == saved);
    }
}

TEST_CASE_FIXTURE(StateDirectory, "a state file of version 1 opens whole") {
    CHECK(load(version_1) == state);
}

TEST_CASE_FIXTURE(StateDirectory, "a link's record, the Hello timetable and the export policy are saved") {
    babel::SavedState more = state;
    more.export_policy = UINT32_MAX;
    more.interfaces[0].timetable = {babel::Time(std::chrono::years(5)), std::chrono::milliseconds(3500)};
    more.interfaces[0].neighbours[0].lost = 20;
    more.interfaces[0].neighbours[0].relapses = 2;
    state::Directory directory(path);
    state::StateStore store(directory);
    store.save(more);
    directory.finish();
    CHECK(store.load() == more);
}

TEST_CASE_FIXTURE(StateDirectory, "announced pairs are saved slot by slot, and a damaged file starts empty") {
    using Announced = babel::AnnouncedPair::Kind;
    using Pairs = std::vector<babel::AnnouncedPair>;
    const babel::AnnouncedPair own{pair("198.18.0.0/15", "192.0.2.0/24"), Announced::originated};
    const babel::AnnouncedPair relayed{pair("2001:db8::1/128"), Announced::relayed};
    const auto name = path / "announced";
    state::Directory directory(path);
    state::AnnouncedFile file(directory);
    const auto reload = [&] {
        directory.finish();
        return file.load();
    };
    CHECK_FALSE(file.load());
    CHECK(reload() == Pairs{});
    file.save(std::vector<babel::AnnouncedChange>{{0, own}, {1, own}, {2, relayed}, {1, {}}, {4, own}});
    REQUIRE(reload() == Pairs{own, {}, relayed, {}, own});

    // The version, a kind, a family and a length.
    for (const int offset : {33, 36, 37, 38}) {
        std::fstream(name, std::ios::in | std::ios::out).seekp(offset).put(40);
        CHECK_FALSE(file.load());
        CHECK(reload() == Pairs{});
        file.save(std::vector<babel::AnnouncedChange>{{0, own}});
        directory.finish();
    }
    std::filesystem::resize_file(name, 50);
    CHECK_FALSE(file.load());
}

TEST_CASE_FIXTURE(StateDirectory, "a truncated, corrupt or newer state file gives no state") {
    for (std::size_t size = 0; size < version_1.size(); size += 37)
        CHECK_FALSE(load(version_1.substr(0, size)));
    for (const auto& [good, bad] : {std::pair<std::string, std::string>{"\"version\":1", "\"version\":2"},
                                    {"65535", "65536"},
                                    {"65535", "-1"},
                                    {"02:00:00:00:00:00:00:01", "00:00:00:00:00:00:00:00"},
                                    {"fe80::1", "\xff"},
                                    {"\"name\"", "\"nome\""}}) {
        const std::string text = std::string(version_1).replace(version_1.find(good), good.size(), bad);
        CHECK_FALSE_MESSAGE(load(text), text);
    }
}

TEST_CASE_FIXTURE(StateDirectory, "the router-id outlasts a state file that a power cut has emptied") {
    state::Directory directory(path);
    state::StateStore store(directory);
    CHECK_FALSE(store.last_router_id());
    store.save(state);
    directory.finish();
    std::filesystem::resize_file(path / "state.json", 0);
    CHECK_FALSE(store.load());
    CHECK(store.last_router_id() == state.router_id);
}

TEST_CASE_FIXTURE(StateDirectory, "a second agent is refused the directory until the first has gone") {
    std::optional<state::Directory> first(path);
    CHECK_THROWS_WITH(state::Directory{path}, doctest::Contains("another agent"));
    first.reset();
    CHECK_NOTHROW(state::Directory{path});
}

}  // namespace xbabel::test
