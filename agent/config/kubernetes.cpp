#include "sections.hpp"

namespace xbabel::config {
namespace {

// The token must not travel in the clear, and a password in the URL would reach the log.
std::string read_server_url(const Value& value) {
    constexpr std::string_view scheme = "https://";
    std::string url = value.text();
    if (url.ends_with('/')) url.pop_back();
    const auto is_of_host = [](unsigned char c) {
        return std::isalnum(c) != 0 ||
               std::string_view(".-:[]").find(static_cast<char>(c)) != std::string_view::npos;
    };
    if (!url.starts_with(scheme) || !std::ranges::all_of(url.substr(scheme.size()), is_of_host))
        value.fail("must be https://HOST or https://HOST:PORT");
    return url;
}

}  // namespace

void read_kubernetes(const Value& top, Config& config) {
    const auto section = top.find("kubernetes");
    if (!section) return;
    section->expect_keys({"api_server", "cluster_cidrs", "masquerade", "mtu", "refresh_interval"});
    Kubernetes& settings = config.kubernetes.emplace();
    if (const auto url = section->find("api_server")) settings.api_server = read_server_url(*url);
    section->each("cluster_cidrs",
                  [&](const Value& entry) { settings.cluster_cidrs.push_back(entry.prefix()); });
    section->read("masquerade", settings.masquerade);
    section->read("mtu", settings.mtu, 1280, 65535);
    section->read("refresh_interval", settings.refresh_interval, 1, 3600);
    if (const auto on_stop = top.find("on_stop"))
        on_stop->fail(
            "has no effect with \"kubernetes\", where the agent finds out why it is stopped; remove it");
    // An agent that started without the section, and is about to be replaced by one with it, must hold.
    config.on_stop = OnStop::hold;
}

}  // namespace xbabel::config
