// All that babeld is started with. Debian's /etc/default/babeld and OpenWrt's /etc/config/babeld are reduced
// to the statements of a babeld.conf, as their init scripts and babeld's flags would have it.
#pragma once

#include "../text.hpp"

namespace xbabel::config::babeld {

struct Line {
    std::string text;
    std::string place;  // "FILE:LINE"
};

// What flags alone can say.
struct LinkDefaults {
    std::optional<double> wired_hello;
    std::optional<double> wireless_hello;
    bool all_wireless = false;
};

struct Setup {
    std::vector<Line> lines;
    std::vector<std::string> interfaces;
    LinkDefaults links;
    std::vector<std::filesystem::path> named_files;  // to be read instead of /etc/babeld.conf
    std::vector<std::string> warnings;

    void warn(std::string_view place, std::string_view message);
};

// These take decoded text, and throw Error.
void read_statements(const std::string& text, const std::filesystem::path& file, Setup& setup);
void read_debian_defaults(const std::string& text, const std::filesystem::path& file, Setup& setup);
// `network` is the text of /etc/config/network, which says what device a name such as "lan" stands for.
void read_uci(const std::string& text, const std::filesystem::path& file,
              const std::optional<std::string>& network, Setup& setup);

// As one word of a statement.
std::string quoted(std::string_view word);

}  // namespace xbabel::config::babeld
