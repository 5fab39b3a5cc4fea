#include "words.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <map>

#include "xbabel/config/spelling.hpp"

namespace xbabel::cli {
namespace {

using Words = std::vector<std::string_view>;

Words subject_names() {
    Words names;
    for (const Subject& subject : subjects()) names.push_back(subject.name);
    return names;
}

// The words that `typed` can stand for.
Words completions_of(std::string typed, const Words& words) {
    if (typed.starts_with("neighbor")) typed.insert(7, "u");
    if (typed == "configuration") typed = "config";
    Words found;
    for (const std::string_view word : words) {
        if (word == typed) return {word};
        if (!typed.empty() && word.starts_with(typed)) found.push_back(word);
    }
    return found;
}

[[noreturn]] void reject_word(const std::string& typed, std::string_view what, const Words& words) {
    const Words found = completions_of(typed, words);
    throw BadUsage(fmt::format("\"{}\" is not {}; {}", typed, what,
                               found.empty() ? config::suggestion(typed, words)
                                             : fmt::format("did you mean {}?", fmt::join(found, " or "))));
}

// A verb that changes something must be typed in full.
std::vector<std::string> verb_for(const std::string& typed, std::span<const std::string> verbs) {
    if (typed == "version") return {"--version"};
    if (std::ranges::find(verbs, typed) != verbs.end()) return {typed};
    Words words(verbs.begin(), verbs.end());
    if (const Words found = completions_of(typed, words); found.size() == 1) {
        if (found[0] != "run" && found[0] != "reload" && found[0] != "cleanup" && found[0] != "prepare-node")
            return {std::string(found[0])};
        reject_word(typed, "a command", words);
    } else if (found.empty() && completions_of(typed, subject_names()).size() == 1) {
        return {"show", typed};
    }
    for (const std::string_view name : subject_names()) words.push_back(name);
    reject_word(typed, "a command", words);
}

bool takes_value(std::string_view argument) {
    constexpr std::array flags{"-j", "--json", "--selected", "--multicast-rpf", "--watch"};
    return argument.starts_with('-') && argument.find('=') == std::string_view::npos &&
           (argument.starts_with("--") || argument.size() == 2) && std::ranges::count(flags, argument) == 0;
}

std::size_t next_operand(const std::vector<std::string>& arguments, std::size_t at) {
    while (at < arguments.size() && arguments[at].starts_with('-')) at += takes_value(arguments[at]) ? 2 : 1;
    return at;
}

// As ip(8) writes them: `lookup A from B`, `show routes dev eth0`.
void add_dashes(std::vector<std::string>& arguments, std::size_t start) {
    static const std::map<std::string, std::string> options = {
        {"from", "--from"}, {"dev", "--interface"}, {"interface", "--interface"}, {"iif", "--iif"},
        {"mark", "--mark"}, {"prefix", "--prefix"}, {"table", "--table"}};
    for (auto at = next_operand(arguments, start); at + 1 < arguments.size();) {
        const auto option = options.find(arguments[at]);
        if (option != options.end()) arguments[at++] = option->second;
        at = next_operand(arguments, at + 1);
    }
}

}  // namespace

std::span<const Subject> subjects() {
    static const std::vector<Subject> all = {
        {.name = "status"},
        {.name = "interfaces", .by_interface = true},
        {.name = "neighbours", .by_interface = true},
        {.name = "uplinks", .by_interface = true},
        {.name = "routes", .by_prefix = true, .by_interface = true},
        {.name = "sources", .by_prefix = true},
        {.name = "fib", .by_prefix = true, .by_interface = true},
        {.name = "flows", .by_prefix = true, .by_interface = true},
        {.name = "config"},
    };
    return all;
}

const Subject& subject_for(const std::string& word) {
    const Words found = completions_of(word, subject_names());
    if (found.size() != 1) reject_word(word, "something to show", subject_names());
    return *std::ranges::find(subjects(), found[0], &Subject::name);
}

std::string subjects_with(bool Subject::*property) {
    Words names;
    for (const Subject& subject : subjects()) {
        if (property == nullptr || subject.*property) names.push_back(subject.name);
    }
    return fmt::format("{} and {}", fmt::join(names.begin(), names.end() - 1, ", "), names.back());
}

std::vector<std::string> spelt_out(std::vector<std::string> arguments, std::span<const std::string> verbs) {
    if (!arguments.empty() && arguments[0] == "help") {
        arguments.erase(arguments.begin());
        arguments.emplace_back("--help");
    }
    const std::size_t position = next_operand(arguments, 0);
    if (position >= arguments.size()) return arguments;
    std::vector<std::string> result = verb_for(arguments[position], verbs);
    for (std::size_t i = 0; i < arguments.size(); ++i) {
        if (i != position) result.push_back(std::move(arguments[i]));
    }
    if (result[0] == "show") add_dashes(result, next_operand(result, 1) + 1);
    if (result[0] == "lookup" || result[0] == "monitor" || result[0] == "trace") add_dashes(result, 1);
    return result;
}

}  // namespace xbabel::cli
