// The command line.
#include <CLI/CLI.hpp>
#include <iostream>

#include "xbabel/cli/client.hpp"
#include "xbabel/cli/offline.hpp"
#include "xbabel/config/load.hpp"
#include "xbabel/daemon/daemon.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::cli {
namespace {

enum ExitCode : std::uint8_t { success = 0, failure = 1, bad_usage = 2, unreachable = 3 };

template <typename T>
CLI::Option* add_parsed(CLI::App& command, const std::string& name, std::optional<T>& target,
                        const std::string& help) {
    const char* type = std::is_same_v<T, net::Prefix> ? "PREFIX" : "ADDRESS";
    const auto parse = [&target, name, type](const std::string& text) {
        target = T::parse(text);
        if (!target)
            throw CLI::ValidationError(name, fmt::format("\"{}\" is not an IPv6 or IPv4 {}", text, type));
    };
    return command.add_option_function<std::string>(name, parse, help)->type_name(type);
}

class CommandLine {
public:
    CommandLine() {
        app_.set_version_flag("-V,--version", "xbabel " XBABEL_VERSION);
        app_.footer(
            "`xbabel SUBCOMMAND --help` lists its options, and xbabel(8) has the rest.\n"
            "Exit codes: 0 success, 1 failure or no route, 2 bad usage, 3 the agent cannot be reached.");
        app_.require_subcommand(0, 1);
        add_run();
        add_show();
        add_lookup();
        add_stream("monitor", "Print changes of routes, neighbours and interfaces as they happen");
        add_stream("trace", "Print Babel's messages and decisions, and what is written to the kernel");
        add_client("reload", "Make the agent read its configuration again");
        add_offline();
    }

    int execute(int argc, char** argv) {
        try {
            app_.parse(argc, argv);
        } catch (const CLI::Success& request) {
            return app_.exit(request);
        } catch (const CLI::ParseError& error) {
            const auto verbs = app_.get_subcommands();
            std::cerr << fmt::format("xbabel: {}\nSee `xbabel {}--help`.\n", net::printable(error.what()),
                                     verbs.empty() ? "" : verbs.front()->get_name() + " ");
            return bad_usage;
        }
        if (app_.get_subcommands().empty()) {
            std::cerr << app_.help();
            return bad_usage;
        }
        if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");
        return found_ ? success : failure;
    }

private:
    void add_run() {
        auto& command = *app_.add_subcommand("run", "Run the agent in the foreground");
        add_config(command,
                   fmt::format("The configuration; without it or an interface, {}", config::default_file));
        command.add_flag("--watch", watch_, "Reload when the configuration or a key file changes");
        command.add_option("INTERFACE", interfaces_, "Speak Babel here with default settings; may be a glob")
            ->type_name("");
        command.callback([this] {
            daemon::run({.load = [this] { return config::load_for_run(config_file(), interfaces_); },
                         .watch = watch_});
        });
    }

    void add_show() {
        auto& command = add_client("show", "Show the agent's status or one of its tables");
        command.add_option("WHAT", table_, "What to show; status by default")
            ->type_name("")
            ->transform([](const std::string& word) { return word == "neighbors" ? "neighbours" : word; })
            ->check(
                CLI::IsMember({"status", "interfaces", "neighbours", "routes", "sources", "fib", "flows"}));
        add_filters(command);
        command.add_flag("--json", request_.json, "Print JSON");
        command.callback([this] {
            if (request_.filter.prefix &&
                (table_ == "status" || table_ == "interfaces" || table_ == "neighbours")) {
                throw CLI::ValidationError("--prefix", "applies to routes, sources, fib and flows");
            }
            if (!request_.filter.interface.empty() && (table_ == "status" || table_ == "sources")) {
                throw CLI::ValidationError("--interface",
                                           "applies to interfaces, neighbours, routes, fib and flows");
            }
            ask(table_);
        });
    }

    void add_lookup() {
        auto& command =
            add_client("lookup", "Explain which route a packet takes, and which path forwards it");
        auto& query = request_.lookup;
        add_parsed(command, "DST", destination_, "The packet's destination")->required();
        auto* from =
            add_parsed(command, "--from", query.src, "Its source; without one, dst/src routes do not match");
        command
            .add_flag("--multicast-rpf", query.multicast_rpf, "Find the way back to the multicast sender DST")
            ->excludes(from);
        command.add_flag("--json", request_.json, "Print JSON");
        command.callback([this, &query] {
            query.dst = *destination_;
            if (query.src && query.src->family() != query.dst.family()) {
                throw CLI::ValidationError("--from", "must be of the same family as the destination");
            }
            ask("lookup");
        });
    }

    void add_stream(const std::string& verb, const std::string& help) {
        auto& command = add_client(verb, help);
        add_filters(command);
        command.add_flag("--json", request_.json, "Print a JSON object a line");
    }

    void add_offline() {
        auto& checker =
            *app_.add_subcommand("check", "Check a configuration, and list what it would announce");
        checker.add_option("FILE", file_, "The configuration")->type_name("")->required();
        checker.callback([this] { check(file_); });

        auto& converter =
            *app_.add_subcommand("convert", "Print the JSON that means what a babeld.conf does");
        converter.add_option("BABELD_CONF", file_, "babeld's configuration")->type_name("")->required();
        converter.add_option("INTERFACE", interfaces_, "Interfaces from babeld's command line")
            ->type_name("");
        converter.add_option("--key-dir", key_dir_, "Write its keys to files in this folder")
            ->type_name("DIR");
        converter.callback([this] { convert(file_, interfaces_, path_if_any(key_dir_)); });

        auto& cleaner =
            *app_.add_subcommand("cleanup", "Remove the routes, rules and programs that an agent left");
        add_config(cleaner, "The agent's configuration, for its paths and tables");
        cleaner.callback([this] { daemon::cleanup(agent_config()); });
    }

    CLI::App& add_client(const std::string& verb, const std::string& help) {
        auto& command = *app_.add_subcommand(verb, help);
        command.add_option("-s,--socket", socket_, "The agent's control socket")->type_name("PATH");
        add_config(command, "Take the socket from this configuration");
        command.callback([this, verb] { ask(verb); });
        return command;
    }

    void add_config(CLI::App& command, const std::string& help) {
        command.add_option("-c,--config", file_, help)->type_name("FILE");
    }

    void add_filters(CLI::App& command) {
        add_parsed(command, "--prefix", request_.filter.prefix, "Only destinations within this prefix");
        command.add_option("--interface", request_.filter.interface, "Only this interface; may be a glob")
            ->type_name("NAME");
    }

    static std::optional<std::filesystem::path> path_if_any(const std::string& text) {
        return text.empty() ? std::nullopt : std::optional<std::filesystem::path>(text);
    }

    std::optional<std::filesystem::path> config_file() const { return path_if_any(file_); }

    config::Config agent_config() const {
        if (file_.empty() && ::access(config::default_file, R_OK) != 0) return {};
        return config::load(config_file().value_or(config::default_file), config::KeyFiles::skip);
    }

    // A broken default file must not hide an agent that runs on the default socket.
    std::filesystem::path socket() const {
        if (!socket_.empty()) return socket_;
        auto usual = config::Config().socket;
        return file_.empty() && ::access(usual.c_str(), F_OK) == 0 ? usual : agent_config().socket;
    }

    void ask(const std::string& verb) {
        request_.verb = verb;
        found_ = cli::ask(socket(), request_, std::cout);
    }

    CLI::App app_{"xbabel, a source-specific Babel router with an XDP and tc fast path", "xbabel"};
    std::string file_;
    std::string socket_;
    std::string key_dir_;
    std::string table_ = "status";
    std::vector<std::string> interfaces_;
    std::optional<net::Address> destination_;
    Request request_;
    bool watch_ = false;
    bool found_ = true;
};

}  // namespace
}  // namespace xbabel::cli

int main(int argc, char** argv) {
    using namespace xbabel;
    try {
        return cli::CommandLine().execute(argc, argv);
    } catch (const std::exception& error) {
        std::cerr << "xbabel: " << net::printable(error.what()) << '\n';
        return dynamic_cast<const cli::Unreachable*>(&error) != nullptr ? cli::unreachable : cli::failure;
    }
}
