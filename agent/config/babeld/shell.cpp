#include "shell.hpp"

namespace xbabel::config::babeld {
namespace {

constexpr std::string_view no_break_space = "\u00a0";
constexpr std::size_t max_expanded_bytes = 4 << 20;

bool starts_with_curly_quote(std::string_view text) {
    return std::ranges::any_of(std::array{"\u2018", "\u2019", "\u201c", "\u201d"},
                               [&](const char* quote) { return text.starts_with(quote); });
}

}  // namespace

char ShellReader::take() {
    const char c = rest_.front();
    rest_.remove_prefix(1);
    if (c == '\n') ++line_;
    return c;
}

void ShellReader::skip_blanks() {
    while (!rest_.empty()) {
        if (rest_.starts_with(no_break_space) || rest_.starts_with("\\\n")) {
            take();
        } else if (rest_.front() != ' ' && rest_.front() != '\t') {
            break;
        }
        take();
    }
    if (rest_.starts_with('#')) rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
}

bool ShellReader::at_word_end() const {
    return rest_.empty() || std::string_view(" \t\n;").find(rest_.front()) != std::string_view::npos ||
           rest_.starts_with(no_break_space);
}

std::optional<Command> ShellReader::next() {
    Command command;
    for (skip_blanks(); !rest_.empty(); skip_blanks()) {
        if (rest_.front() == '\n' || rest_.front() == ';') {
            take();
            if (!command.words.empty()) break;
        } else {
            if (command.words.empty()) command.place = place();
            command.words.push_back(word());
        }
    }
    return command.words.empty() ? std::nullopt : std::optional(std::move(command));
}

std::string ShellReader::word() {
    std::string word;
    while (!at_word_end()) {
        if (starts_with_curly_quote(rest_)) refuse(place(), "a curly quote; use plain ' or \"");
        const char c = take();
        if (c == '\'' || c == '"') {
            add_quoted(c, word);
        } else if (c != '\\' || rest_.empty()) {
            add_plain(c, word);
        } else if (const char escaped = take(); escaped != '\n') {
            word += escaped;
        }
    }
    return word;
}

void ShellReader::add_quoted(char quote, std::string& word) {
    const std::size_t first_line = line_;
    while (!rest_.empty()) {
        const char c = take();
        if (c == quote) return;
        if (quote == '\'') {
            word += c;
        } else if (c != '\\' || rest_.substr(0, 1).find_first_of("\"\\$`\n") != 0) {
            add_plain(c, word);
        } else if (const char escaped = take(); escaped != '\n') {
            word += escaped;
        }
    }
    line_ = first_line;
    refuse(place(), "a string that lacks its closing quote");
}

void ShellReader::add_plain(char c, std::string& word) {
    if (variables_ == nullptr || (c != '$' && c != '`')) {
        word += c;
        return;
    }
    const bool has_braces = rest_.starts_with('{');
    if (has_braces) take();
    std::string name;
    while (!rest_.empty() &&
           (std::isalnum(static_cast<unsigned char>(rest_.front())) != 0 || rest_.front() == '_'))
        name += take();
    if (c == '`' || name.empty() || (has_braces && (rest_.empty() || take() != '}')))
        refuse(place(), "only a shell can work this value out; write its result in a copy of the file");
    const auto value = variables_->find(name);
    if (value == variables_->end()) refuse(place(), fmt::format("{} is not set in this file", excerpt(name)));
    expanded_ += value->second.size();
    if (expanded_ > max_expanded_bytes)
        refuse(place(), fmt::format("its variables come to more than {} bytes", max_expanded_bytes));
    word += value->second;
}

}  // namespace xbabel::config::babeld
