#include "xbabel/kubernetes/prepare.hpp"

#include <spdlog/spdlog.h>
#include <sys/random.h>

#include <csignal>
#include <thread>

#include "api_server.hpp"
#include "json.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/kubernetes/cni.hpp"

namespace xbabel::kubernetes {
namespace {

std::string random_key() {
    std::array<std::uint8_t, 32> bytes{};
    if (::getrandom(bytes.data(), bytes.size(), 0) < 0)
        throw std::system_error(errno, std::generic_category(), "cannot make a key");
    return fmt::format("{:02x}", fmt::join(bytes, ""));
}

// The first of a configuration's files is the configuration itself.
std::vector<std::string> missing_keys(const config::Config& config) {
    std::vector<std::string> names;
    for (std::size_t i = 1; i < config.files.size(); ++i) {
        if (!std::filesystem::exists(config.files[i])) names.push_back(config.files[i].filename());
    }
    return names;
}

// Of the nodes that try at once, the server lets one through: the patch names the version that it changes.
// Returns why it has to be tried again.
std::optional<std::string> fill_secret(const Whereabouts& where, const std::string& name,
                                       const std::vector<std::string>& entries) {
    ApiServer server(where.url, std::chrono::seconds(20));
    const std::string path = where.path_of_secret(name);
    Reply reply = server.get(path);
    if (reply.status != http::ok) return server.explain(reply);
    const Json secret = json_from(reply.body);
    Json patch;
    patch["metadata"]["resourceVersion"] = text_of(field(secret, {"metadata", "resourceVersion"}));
    if (text_of(patch["metadata"]["resourceVersion"]).empty()) return "the answer is not a Secret";
    for (const std::string& entry : entries) {
        if (field(secret, {"data", entry}).is_null()) patch["stringData"][entry] = random_key();
    }
    if (!patch.contains("stringData")) return std::nullopt;
    reply = server.merge_patch(path, patch.dump());
    // The server's message may quote the patch.
    if (reply.status != http::ok) return server.explain(reply.status == 0 ? reply : Reply{reply.status});
    spdlog::info("put a new key into the Secret {}", name);
    return std::nullopt;
}

void await_keys(const config::Config& config, const std::string& secret) {
    constexpr unsigned tries_a_message = 30;
    if (missing_keys(config).empty()) return;
    const Whereabouts where(config.kubernetes.value_or(config::Kubernetes()));
    bool is_filled = false;
    for (unsigned tries = 0; !missing_keys(config).empty(); ++tries) {
        if (!is_filled) {
            const auto problem = fill_secret(where, secret, missing_keys(config));
            is_filled = !problem;
            if (is_filled) spdlog::info("waiting for the kubelet to deliver the Secret {}", secret);
            if (problem && tries % tries_a_message == 0) spdlog::warn("Secret {}: {}", secret, *problem);
        }
        std::this_thread::sleep_for(std::chrono::milliseconds(is_filled ? 200 : 2000));
    }
}

}  // namespace

void prepare_node(const config::Config& config, const std::string& secret) {
    // A container's first process gets only the signals that it handles.
    std::signal(SIGTERM, [](int) { std::_Exit(EXIT_FAILURE); });
    const kernel::Links links;
    kernel::prepare_to_route();
    for (const auto& [index, link] : links.all()) {
        const config::InterfaceEntry* entry = config.find_interface(link.name);
        if (entry != nullptr && entry->speaks_babel && kernel::drops_asymmetric(link))
            kernel::clear_rp_filter(link);
    }
    if (const Cni cni{config.state_dir}; config.kubernetes && !cni.other_network()) cni.install_plugins();
    if (!secret.empty()) await_keys(config, secret);
}

}  // namespace xbabel::kubernetes
