#include "xbabel/daemon/reloader.hpp"

#include <doctest/doctest.h>

#include "support/scratch.hpp"
#include "xbabel/config/load.hpp"

namespace xbabel::test {
namespace {

struct Reloading {
    // The agent takes the level over, and then fails as often as it is told to.
    void apply() {
        applied_level = running.log_level;
        if (failures-- > 0) throw std::system_error(EMFILE, std::generic_category());
    }

    Scratch folder;
    std::filesystem::path file = folder.write("c.json", "{}");
    config::Config running = config::load(file);
    std::string applied_level = running.log_level;
    int failures = 0;
    daemon::Reloader reloader{{[this] { return config::load(file); }, true}, running, [this] { apply(); }};
};

TEST_CASE_FIXTURE(Reloading, "a reload that fails half-way is undone") {
    folder.write("c.json", R"({"log_level": "debug"})");
    failures = 1;
    CHECK(reloader.reload() == "Too many open files");
    CHECK(running.log_level == "info");
    CHECK(applied_level == "info");
    CHECK_FALSE(reloader.reload());
    CHECK(applied_level == "debug");
}

TEST_CASE_FIXTURE(Reloading, "going back is tried again until it succeeds") {
    failures = 3;
    CHECK(reloader.reload());
    for (int i = 0; i < 5; ++i) reloader.tick();
    CHECK(failures == -1);
}

TEST_CASE_FIXTURE(Reloading, "a key file that a refused configuration names is watched") {
    CHECK_FALSE(reloader.tick());
    folder.write("c.json", R"({"keys": [{"id": "k", "file": "k"}]})");
    CHECK(reloader.tick());
    CHECK(reloader.reload());
    CHECK_FALSE(reloader.tick());
    folder.write("k", "00");
    CHECK(reloader.tick());
    CHECK_FALSE(reloader.reload());
    CHECK_FALSE(reloader.tick());
}

}  // namespace
}  // namespace xbabel::test
