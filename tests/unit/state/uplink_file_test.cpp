#include "xbabel/state/uplink_file.hpp"

#include <doctest/doctest.h>

#include "support/scratch.hpp"

namespace xbabel::test {

TEST_CASE("the uplinks' memory outlasts the agent, and a damaged file is ignored and replaced") {
    const Scratch folder;
    const uplink::Memory memory{{{{"wan", net::Family::ipv4}, {uplink::State::failed, 3}}},
                                {net::Family::ipv6}};
    state::Directory directory(folder / "");
    state::UplinkFile(directory).save(memory);
    directory.finish();
    CHECK(state::UplinkFile(directory).memory() == memory);

    std::string text;
    std::getline(std::ifstream(folder / "uplinks.json"), text);
    const auto replaced = [&](const std::string& from, const std::string& to) {
        return std::string(text).replace(text.find(from), from.size(), to);
    };
    for (const std::string& damaged :
         {std::string(), text.substr(0, 40), replaced("failed", "down"), replaced(":1", ":2"),
          replaced("3", "\"3\""), std::string(60'000, '[')}) {
        folder.write("uplinks.json", damaged);
        state::UplinkFile file(directory);
        CHECK(file.memory() == uplink::Memory{});
        file.save({});
        directory.finish();
        CHECK(!std::filesystem::exists(folder / "uplinks.json"));
    }
}

}  // namespace xbabel::test
