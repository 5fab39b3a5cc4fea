#include "unit_check.hpp"

#include <sys/stat.h>

#include "xbabel/config/load.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::cli {
namespace {

using Path = std::filesystem::path;

Path resolved(const Path& path) {
    std::error_code failed;
    const Path real = std::filesystem::weakly_canonical(std::filesystem::absolute(path), failed);
    return failed ? path : real;
}

bool is_within(const Path& path, std::initializer_list<std::string_view> folders) {
    const std::string text = resolved(path).string() + '/';
    return std::ranges::any_of(folders, [&](std::string_view folder) { return text.starts_with(folder); });
}

// The unit runs as root, but without CAP_DAC_OVERRIDE, so the mode bits bind it. Returns what is in its way.
std::optional<Path> closed_to_root(const Path& file) {
    const Path real = resolved(file);
    Path reached;
    for (const Path& part : real) {
        reached /= part;
        struct stat status {};
        if (::stat(reached.c_str(), &status) != 0) return std::nullopt;
        const unsigned shift = status.st_uid == 0 ? 6 : status.st_gid == 0 ? 3 : 0;
        if ((status.st_mode >> shift & (reached == real ? S_IROTH : S_IXOTH)) == 0) return reached;
    }
    return std::nullopt;
}

void check_files(const config::Config& config, std::vector<std::string>& problems) {
    // A draft may lie anywhere, and so may the keys beside it.
    const auto is_hidden = [](const Path& file) {
        return is_within(file, {"/home/", "/root/", "/run/user/", "/tmp/", "/var/tmp/"});
    };
    const bool is_draft = is_hidden(config.files.front());
    for (const Path& file : config.files) {
        if (const auto closed = closed_to_root(file); closed && !(is_draft && file == config.files.front())) {
            problems.push_back(
                fmt::format("cannot read {}, since root has no special rights there: `chown root {}`",
                            file.string(), closed->string()));
        } else if (!is_draft && is_hidden(file)) {
            problems.push_back(fmt::format("cannot see {}: move it to /etc/xbabel", file.string()));
        }
    }
}

void check_written_paths(const config::Config& config, std::vector<std::string>& problems) {
    const auto check = [&](std::string_view key, const Path& path, const Path& folder) {
        if (is_within(path, {"/run/xbabel/", "/var/lib/xbabel/", "/sys/fs/bpf/"})) return;
        problems.push_back(fmt::format(
            "cannot write {}, which \"{}\" names: choose a path in /run/xbabel or /var/lib/xbabel, or add "
            "ReadWritePaths={} with `systemctl edit xbabel`",
            path.string(), key, folder.string()));
    };
    if (const auto& listen = config.babeld_listen; listen && listen->starts_with('/'))
        check("babeld_control.listen", *listen, Path(*listen).parent_path());
    // Another file sets these for another agent, which has a unit of its own or none.
    if (resolved(config.files.front()) != resolved(config::default_file)) return;
    check("socket", config.socket, config.socket.parent_path());
    check("state_dir", config.state_dir, config.state_dir);
    check("pin_dir", config.pin_dir, config.pin_dir.parent_path());
}

void check_ports(const config::Config& config, std::vector<std::string>& problems) {
    const int lowest = kernel::read_sysctl("ipv4/ip_unprivileged_port_start").value_or(1024);
    const auto check = [&](std::string_view key, int port) {
        if (port >= lowest) return;
        problems.push_back(
            fmt::format("cannot listen on port {}, which \"{}\" names: choose one from {}, or add "
                        "CapabilityBoundingSet=CAP_NET_BIND_SERVICE with `systemctl edit xbabel`",
                        port, key, lowest));
    };
    check("port", config.babel.port);
    for (const auto& [key, listen] : {std::pair("metrics.listen", config.metrics_listen),
                                      std::pair("babeld_control.listen", config.babeld_listen)}) {
        if (listen && !listen->starts_with('/'))
            check(key, std::stoi(listen->substr(listen->rfind(':') + 1)));
    }
}

}  // namespace

std::vector<std::string> unit_warnings(const config::Config& config) {
    std::vector<std::string> problems;
    check_files(config, problems);
    check_written_paths(config, problems);
    check_ports(config, problems);
    for (std::string& problem : problems) problem = "xbabel.service " + net::printable(problem);
    return problems;
}

}  // namespace xbabel::cli
