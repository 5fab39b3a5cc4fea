#include "refusal.hpp"

namespace xbabel::test {
namespace {

std::string warned(const std::string& text) {
    return fmt::format("{}", fmt::join(config::parse(text, "c.json", config::KeyFiles::skip).warnings, "\n"));
}

std::string warned_of_names(const char* first, const char* second) {
    return warned(fmt::format(R"({{"interfaces": [{{"name": "{}"}}, {{"name": "{}"}}]}})", first, second));
}

TEST_CASE("what is valid and cannot be meant gets a warning with its place") {
    for (const auto& [text, words] : std::initializer_list<std::pair<const char*, const char*>>{
             {R"({"interfaces": [{"name": "a", "rtt_min": 10, "rtt_max": 50}]})",
              "c.json:1:46: interfaces[0].rtt_max: rtt_min and rtt_max are seconds"},
             {R"({"interfaces": [{"name": "a", "accept_unauthenticated": true}]})", "without \"keys\""},
             {R"({"interfaces": [{"name": "a"}], "keys": [{"id": "k", "file": "k"}]})",
              "nothing is authenticated"},
             {R"({"announce": [{"dst": "::/0"}, {"dst": "::/0", "metric": 1}]})", "announce[1]: replaces"},
             {R"({"filters": {"in": [{}, {"dst": "::/0"}]}})", "filters.in[1]: is never reached"},
             {R"({"filters": {"in": [{"action": "deny", "metric": 5}]}})", "metric: has no effect"},
             {R"({"filters": {"in": [{"neighbour": "2001:db8::1"}]}})", "never matches"}}) {
        check_mentions(warned(text), words);
    }
    CHECK(warned(R"({"filters": {"redistribute": [{}, {"local": true}, {"protocol": "boot"}]}})").empty());
}

TEST_CASE("an interface entry behind one that takes all its interfaces gets a warning") {
    for (const char* later : {"eth0", "eth*", "eth?"}) {
        check_mentions(warned_of_names("*", later),
                       "interfaces[1]: \"" + std::string(later) + "\" never applies");
        check_mentions(warned_of_names("e*", later), "never applies");
    }
    check_mentions(warned_of_names("eth0", "eth0"), "never applies");
    CHECK(warned_of_names("eth0", "*").empty());
    CHECK(warned_of_names("eth?", "eth*").empty());
}

TEST_CASE("only the first warnings are kept") {
    std::string entries;
    for (int i = 0; i < 101; ++i) entries += R"({"name": "a"},)";
    const auto warnings = parsed("{\"interfaces\": [" + entries + "]}").warnings;
    CHECK(warnings.size() == 21);
    check_mentions(warnings.back(), "and 80 more");
}

}  // namespace
}  // namespace xbabel::test
