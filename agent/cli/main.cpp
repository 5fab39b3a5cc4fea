// The command line.
#include <CLI/CLI.hpp>
#include <iostream>

#include "words.hpp"
#include "xbabel/cli/client.hpp"
#include "xbabel/cli/offline.hpp"
#include "xbabel/config/load.hpp"
#include "xbabel/config/table_names.hpp"
#include "xbabel/daemon/daemon.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::cli {
namespace {

enum ExitCode : std::uint8_t { success = 0, failure = 1, bad_usage = 2, unreachable = 3 };

CLI::Option* add_address(CLI::App& command, const std::string& name, std::optional<net::Address>& target,
                         const std::string& help) {
    const auto parse = [&target, name](const std::string& text) {
        target = net::Address::parse(text);
        if (target) return;
        const char* hint = net::Prefix::parse(text) ? "; `xbabel show routes PREFIX` takes a prefix" : "";
        throw BadUsage(fmt::format("{}: \"{}\" is not an IPv6 or IPv4 address{}", name, text, hint));
    };
    return command.add_option_function<std::string>(name, parse, help)->type_name("ADDRESS");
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
            std::vector<std::string> verbs;
            for (const CLI::App* command : app_.get_subcommands({})) verbs.push_back(command->get_name());
            auto arguments = spelt_out({argv + 1, argv + argc}, verbs);
            std::ranges::reverse(arguments);  // as CLI11 wants them
            app_.parse(arguments);
        } catch (const CLI::Success& request) {
            return app_.exit(request);
        } catch (const CLI::ParseError& error) {
            return complain(error);
        } catch (const BadUsage& error) {
            return complain(error);
        }
        if (app_.get_subcommands().empty()) {
            std::cerr << app_.help();
            return bad_usage;
        }
        if (!std::cout.flush()) throw std::runtime_error("cannot write to standard output");
        return found_ ? success : failure;
    }

private:
    int complain(const std::exception& error) const {
        const auto verbs = app_.get_subcommands();
        std::cerr << fmt::format("xbabel: {}\nSee `xbabel {}--help`.\n", net::printable(error.what()),
                                 verbs.empty() ? "" : verbs.front()->get_name() + " ");
        return bad_usage;
    }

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
        command.add_option("WHAT", subject_, "One of " + subjects_with(nullptr) + "; status by default")
            ->type_name("");
        command.add_option("WHICH", operand_, "Short for --prefix or --interface")->type_name("");
        add_filters(command);
        command.add_flag("--selected", request_.filter.only_selected, "Only the routes that are in use");
        add_table(command, "Only this routing table of the FIB");
        add_json(command, "Print JSON");
        command.callback([this] { show(subject_for(subject_)); });
    }

    void show(const Subject& subject) {
        control::Filter& filter = request_.filter;
        if (!operand_.empty()) {
            // An interface's name has no colon or slash, and is seldom all digits and dots.
            const bool is_prefix = operand_ == "default" ||
                                   operand_.find_first_of(":/") != std::string::npos ||
                                   operand_.find_first_not_of("0123456789.") == std::string::npos;
            if (is_prefix) set_prefix(operand_);
            if (!is_prefix) filter.interface = operand_;
        }
        const auto expect = [](bool fits, std::string_view option, const std::string& subjects) {
            if (!fits) throw BadUsage(fmt::format("{} applies to {}", option, subjects));
        };
        expect(filter.admits_any_pair() || subject.by_prefix, "--prefix", subjects_with(&Subject::by_prefix));
        expect(!filter.only_defaults || subject.name != "flows", "--prefix default", "routes, not to flows");
        expect(filter.interface.empty() || subject.by_interface, "--interface",
               subjects_with(&Subject::by_interface));
        expect(!filter.only_selected || subject.name == "routes", "--selected", "routes");
        expect(!filter.table || subject.name == "fib", "--table", "fib");
        ask(std::string(subject.name));
        if (net::Address::parse(operand_) && subject.name != "flows" && !request_.json)
            std::cerr << fmt::format(
                "That lists host routes alone. `xbabel lookup {}` finds the address's route.\n", operand_);
    }

    void add_lookup() {
        auto& command =
            add_client("lookup", "Explain which route a packet takes, and which path forwards it");
        auto& query = request_.lookup;
        add_address(command, "DST", destination_, "The packet's destination")->required();
        auto* from =
            add_address(command, "--from", query.src, "Its source; without one, dst/src routes do not match");
        command
            .add_flag("--multicast-rpf", query.multicast_rpf, "Find the way back to the multicast sender DST")
            ->excludes(from);
        command.add_option("--iif", query.iif, "The interface that it arrives on")->type_name("NAME");
        command.add_option("--mark", query.mark, "Its firewall mark; 0 by default")->type_name("N");
        add_table(command, "Look in this routing table, whatever the policy rules say");
        add_json(command, "Print JSON");
        command.callback([this, &query] {
            query.dst = *destination_;
            if (query.src && query.src->family() != query.dst.family()) {
                throw BadUsage("--from must be of the same family as the destination");
            }
            ask("lookup");
        });
    }

    void add_stream(const std::string& verb, const std::string& help) {
        auto& command = add_client(verb, help);
        add_filters(command);
        add_json(command, "Print a JSON object a line");
    }

    void add_offline() {
        auto& checker =
            *app_.add_subcommand("check", "Check a configuration, and list what it would announce");
        auto* operand = checker.add_option(
            "FILE", file_, fmt::format("The configuration; {} by default", config::default_file));
        add_config(checker, "The same as FILE")->excludes(operand->type_name(""));
        checker.callback([this] { check(config_file().value_or(config::default_file)); });

        auto& converter = *app_.add_subcommand("convert", "Print the JSON that means what babeld's files do");
        converter.add_option("FILE", file_, "A babeld.conf, /etc/default/babeld or /etc/config/babeld")
            ->type_name("")
            ->required();
        converter
            .add_option("INTERFACE", interfaces_, "Interfaces from babeld's command line, or further files")
            ->type_name("");
        converter.add_option("--key-dir", key_dir_, "Write its keys to files in this folder")
            ->type_name("DIR");
        converter.callback([this] { convert(file_, interfaces_, path_if_any(key_dir_)); });

        auto& cleaner =
            *app_.add_subcommand("cleanup", "Remove the routes, rules and programs that an agent left");
        add_config(cleaner, "The agent's configuration, for its paths and tables");
        cleaner.callback([this] { daemon::cleanup(agent_config()); });

        auto& preparer =
            *app_.add_subcommand("prepare-node", "Set up a Kubernetes node, as the init container");
        add_config(preparer, "The agent's configuration");
        preparer.add_option("--secret", secret_, "Make missing keys in this Secret, and wait for them")
            ->type_name("NAME");
        preparer.callback([this] { daemon::prepare_node(agent_config(), secret_); });
    }

    CLI::App& add_client(const std::string& verb, const std::string& help) {
        auto& command = *app_.add_subcommand(verb, help);
        command.add_option("-s,--socket", socket_, "The agent's control socket")->type_name("PATH");
        add_config(command, "Take the socket from this configuration");
        command.callback([this, verb] { ask(verb); });
        return command;
    }

    CLI::Option* add_config(CLI::App& command, const std::string& help) {
        return command.add_option("-c,--config", file_, help)->type_name("FILE");
    }

    void add_json(CLI::App& command, const std::string& help) {
        command.add_flag("-j,--json", request_.json, help);
    }

    void add_table(CLI::App& command, const std::string& help) {
        const auto parse = [this](const std::string& text) {
            const config::TableNames names;
            request_.filter.table = names.find(text);
            if (!request_.filter.table && text != "all")
                throw BadUsage("--table: " + names.complaint_about(text));
        };
        command.add_option_function<std::string>("--table", parse, help)->type_name("TABLE");
    }

    void set_prefix(const std::string& text) {
        request_.filter.only_defaults = text == "default";
        request_.filter.prefix = net::Prefix::parse(text);
        if (request_.filter.admits_any_pair())
            throw BadUsage(fmt::format("\"{}\" is not an IPv6 or IPv4 prefix, nor \"default\"", text));
    }

    void add_filters(CLI::App& command) {
        command
            .add_option_function<std::string>(
                "--prefix", [this](const std::string& text) { set_prefix(text); },
                "Only destinations within this prefix; \"default\" is the default routes")
            ->type_name("PREFIX");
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
    std::string secret_;
    std::string subject_ = "status";
    std::string operand_;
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
    } catch (const std::bad_alloc&) {
        std::cerr << daemon::error_mark() << "xbabel: out of memory\n";
        return cli::failure;
    } catch (const std::exception& error) {
        std::cerr << daemon::error_mark() << "xbabel: " << net::printable(error.what()) << '\n';
        return dynamic_cast<const cli::Unreachable*>(&error) != nullptr ? cli::unreachable : cli::failure;
    }
}
