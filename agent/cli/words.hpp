// The words of the command line, and the shorter or looser forms in which people type them.
#pragma once

#include <span>
#include <stdexcept>
#include <string>
#include <vector>

namespace xbabel::cli {

class BadUsage : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

// Something that `show` prints, and the options that narrow it.
struct Subject {
    std::string_view name;
    bool by_prefix = false;
    bool by_interface = false;
};

std::span<const Subject> subjects();
// Takes any beginning that one subject alone has. Throws BadUsage with a suggestion.
const Subject& subject_for(const std::string& word);
// "a, b and c"
std::string subjects_with(bool Subject::*property);

// The arguments as the parser knows them: the verb first and in full, and `from`, `dev` and their like as
// options. Throws BadUsage with a suggestion.
std::vector<std::string> spelt_out(std::vector<std::string> arguments, std::span<const std::string> verbs);

}  // namespace xbabel::cli
