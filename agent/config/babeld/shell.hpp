// Splits text into commands and words by the shell's rules of quoting, which UCI shares. Nothing is run.
#pragma once

#include <map>

#include "../text.hpp"

namespace xbabel::config::babeld {

using Variables = std::map<std::string, std::string>;

struct Command {
    std::vector<std::string> words;
    std::string place;  // "FILE:LINE"
};

class ShellReader {
public:
    // With `variables`, $NAME and ${NAME} are replaced. The owner may change them between commands.
    ShellReader(std::string_view text, std::string file, const Variables* variables = nullptr)
        : rest_(text), file_(std::move(file)), variables_(variables) {}

    // The next command that has a word. Throws Error.
    std::optional<Command> next();

private:
    char take();
    void skip_blanks();
    bool at_word_end() const;
    std::string word();
    void add_quoted(char quote, std::string& word);
    void add_plain(char c, std::string& word);
    std::string place() const { return fmt::format("{}:{}", file_, line_); }

    std::string_view rest_;
    std::string file_;
    const Variables* variables_;
    std::size_t line_ = 1;
    std::size_t expanded_ = 0;  // bytes
};

}  // namespace xbabel::config::babeld
