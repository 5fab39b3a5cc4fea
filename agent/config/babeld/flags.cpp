// /etc/default/babeld: Debian's init script runs `babeld $DAEMON_ARGS $INTERFACES`.
#include <unistd.h>

#include "setup.hpp"
#include "shell.hpp"
#include "statement.hpp"

namespace xbabel::config::babeld {
namespace {

// The statement that does what a flag does.
std::optional<std::string> statement_for(int flag, const std::string& value) {
    static const std::map<int, const char*> with_value = {{'m', "protocol-group"},
                                                          {'p', "protocol-port"},
                                                          {'k', "kernel-priority"},
                                                          {'A', "allow-duplicates"},
                                                          {'S', "state-file"},
                                                          {'d', "debug"},
                                                          {'M', "smoothing-half-life"},
                                                          {'t', "export-table"},
                                                          {'T', "import-table"},
                                                          {'L', "log-file"},
                                                          {'I', "pid-file"},
                                                          {'z', "diversity"}};
    static const std::map<int, const char*> switches = {
        {'r', "random-id"}, {'l', "link-detect"}, {'D', "daemonise"}, {'u', "keep-unfeasible"}};
    if (with_value.contains(flag)) return fmt::format("{} {}", with_value.at(flag), babeld::quoted(value));
    if (switches.contains(flag)) return fmt::format("{} true", switches.at(flag));
    if (flag == 'C') return value;
    if (flag != 'g' && flag != 'G') return std::nullopt;
    return fmt::format("local-{}{} {}", value.starts_with('/') ? "path" : "port",
                       flag == 'G' ? "-readwrite" : "", babeld::quoted(value));
}

void read_flag(int flag, const std::string& value, const std::string& place, Setup& setup) {
    if (const auto statement = statement_for(flag, value)) {
        setup.lines.push_back({*statement, fmt::format("{}: -{:c}", place, flag)});
    } else if (flag == 'h' || flag == 'H') {
        Statement interval(fmt::format("-{:c} {}", flag, babeld::quoted(value)), place, setup.warnings);
        interval.keyword();
        (flag == 'h' ? setup.links.wireless_hello : setup.links.wired_hello) =
            interval.decimal(0.001, 655.35);
    } else if (flag == 'w') {
        setup.links.all_wireless = true;
    } else if (flag == 's') {
        setup.warn(place, "-s has no effect, in babeld either; \"split_horizon\" is a key of each interface");
    } else if (flag == 'c') {
        setup.named_files.push_back(std::filesystem::path("/") / value);
    } else {
        // An operand. The words of a statement that has lost its quotes come here, and may hold a key.
        if (problem_with_interface(value))
            refuse(place, "a word is neither one of babeld's flags nor an interface");
        setup.interfaces.push_back(value);
    }
}

void read_arguments(std::string text, const std::string& place, Setup& setup) {
    std::ranges::replace(text, '\n', ' ');
    std::vector<std::string> words = {"babeld"};
    ShellReader reader(text, place + ", in its value");
    while (const auto command = reader.next())
        words.insert(words.end(), command->words.begin(), command->words.end());
    std::vector<char*> argv;
    argv.reserve(words.size() + 1);
    for (std::string& word : words) argv.push_back(word.data());
    argv.push_back(nullptr);

    // The leading "-" has operands returned in their place, and the ":" leaves the messages to us.
    constexpr const char* flags = "-:m:p:h:H:k:A:srS:d:g:G:lwM:t:T:c:C:DL:I:z:u";
    const int count = static_cast<int>(words.size());
    optind = 0;
    for (int flag = 0; (flag = ::getopt(count, argv.data(), flags)) != -1;) {
        if (flag == '?') refuse(place, fmt::format("babeld has no flag -{}", static_cast<char>(optopt)));
        if (flag == ':') refuse(place, fmt::format("-{} needs a value", static_cast<char>(optopt)));
        read_flag(flag, optarg != nullptr ? optarg : "", place, setup);
    }
    for (; optind < count; ++optind) read_flag(1, argv[optind], place, setup);
}

}  // namespace

void read_debian_defaults(const std::string& text, const std::filesystem::path& file, Setup& setup) {
    Variables variables = {{"DAEMON_ARGS", ""}, {"INTERFACES", ""}};
    std::map<std::string, std::string> places;
    ShellReader reader(text, file.string(), &variables);
    while (const auto command = reader.next()) {
        for (const std::string& word : command->words) {
            if (word == "export" && &word == &command->words.front()) continue;
            const auto equals = word.find('=');
            if (equals == 0 || equals == std::string::npos)
                refuse(command->place,
                       "expected NAME=\"VALUE\", with no space around the = and the value in quotes");
            variables[word.substr(0, equals)] = word.substr(equals + 1);
            places[word.substr(0, equals)] = command->place;
        }
    }
    for (const char* name : {"DAEMON_ARGS", "INTERFACES"}) {
        if (const auto place = places.extract(name)) read_arguments(variables[name], place.mapped(), setup);
    }
    for (const auto& [name, place] : places)
        setup.warn(place, excerpt(name) + " counts only where DAEMON_ARGS or INTERFACES uses it");
}

}  // namespace xbabel::config::babeld
