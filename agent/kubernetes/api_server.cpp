#include "api_server.hpp"

#include <cstdlib>

#include "json.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::kubernetes {
namespace {

// etcd stores no object over 1.5 MiB.
constexpr std::size_t max_reply_bytes = 4 << 20;

std::filesystem::path account_file(const char* name) {
    return std::filesystem::path("/var/run/secrets/kubernetes.io/serviceaccount") / name;
}

std::string first_line_of(const std::filesystem::path& file) {
    const std::string text = state::read_if_any(file).value_or("");
    return text.substr(0, text.find_first_of("\r\n"));
}

std::string required_variable(const char* name, std::string_view source) {
    const char* value = std::getenv(name);
    if (value != nullptr && *value != '\0') return value;
    throw std::runtime_error(
        fmt::format("\"kubernetes\" needs the variable {}, which {} sets", name, source));
}

// A name becomes part of a URL.
std::string checked_name(std::string name, std::string_view origin) {
    if (!name.empty() &&
        name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-") == std::string::npos)
        return name;
    throw std::runtime_error(fmt::format("{}: \"{}\" is not the name of a Kubernetes object", origin, name));
}

std::string name_from(const char* variable) {
    return checked_name(required_variable(variable, "the DaemonSet"), variable);
}

std::string url_of_service() {
    const std::string host = required_variable("KUBERNETES_SERVICE_HOST", "the kubelet");
    const std::string port = required_variable("KUBERNETES_SERVICE_PORT", "the kubelet");
    return fmt::format("https://{}:{}", host.find(':') == std::string::npos ? host : '[' + host + ']', port);
}

std::size_t append_body(char* data, std::size_t /*size*/, std::size_t count, void* target) {
    auto& body = *static_cast<std::string*>(target);
    if (body.size() + count > max_reply_bytes) return 0;
    body.append(data, count);
    return count;
}

int is_cancelled(void* stop, curl_off_t /*due*/, curl_off_t /*got*/, curl_off_t /*to_send*/,
                 curl_off_t /*sent*/) {
    return static_cast<const std::stop_token*>(stop)->stop_requested() ? 1 : 0;
}

}  // namespace

Whereabouts::Whereabouts(const config::Kubernetes& settings)
    : node(name_from("NODE_NAME")), pod(name_from("POD_NAME")), daemon_set(name_from("DAEMON_SET_NAME")) {
    url = settings.api_server ? *settings.api_server : url_of_service();
    const auto file = account_file("namespace");
    if (!std::filesystem::exists(file))
        throw std::runtime_error(
            fmt::format("\"kubernetes\" needs a service account in {}", file.parent_path().string()));
    space = checked_name(first_line_of(file), file.string());
    Curl::load();
}

std::string Whereabouts::path_of(Object object) const {
    if (object == Object::node) return "/api/v1/nodes/" + node;
    if (object == Object::pod) return fmt::format("/api/v1/namespaces/{}/pods/{}", space, pod);
    return fmt::format("/apis/apps/v1/namespaces/{}/daemonsets/{}", space, daemon_set);
}

std::string Whereabouts::path_of_secret(const std::string& name) const {
    return fmt::format("/api/v1/namespaces/{}/secrets/{}", space, checked_name(name, "--secret"));
}

ApiServer::ApiServer(std::string url, std::chrono::milliseconds patience, std::stop_token stop)
    : url_(std::move(url)), deadline_(std::chrono::steady_clock::now() + patience), stop_(std::move(stop)) {
    if (!handle_) throw std::bad_alloc();
}

Reply ApiServer::request(const std::string& path, const std::string* patch) {
    // The kubelet replaces the token before it expires.
    const std::string token = first_line_of(account_file("token"));
    if (token.empty()) return {0, "there is no token in " + account_file("token").string()};
    const std::unique_ptr<curl_slist, decltype(Curl::free_list)> headers(
        curl_.append(nullptr, ("Authorization: Bearer " + token).c_str()), curl_.free_list);
    if (!headers) throw std::bad_alloc();
    curl_.append(headers.get(), "Accept: application/json");

    Reply reply;
    std::array<char, CURL_ERROR_SIZE> error{};
    const auto left = (deadline_ - std::chrono::steady_clock::now()) / std::chrono::milliseconds(1);
    const auto set = [&](CURLoption option, auto value) { curl_.setopt(handle_.get(), option, value); };
    set(CURLOPT_URL, (url_ + path).c_str());
    set(CURLOPT_HTTPHEADER, headers.get());
    set(CURLOPT_USERAGENT, "xbabel");
    // Only the cluster's own authority is trusted with the token.
    set(CURLOPT_CAINFO, account_file("ca.crt").c_str());
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
    set(CURLOPT_PROXY, "");
    set(CURLOPT_NOSIGNAL, 1L);
    set(CURLOPT_TIMEOUT_MS, std::max(1L, static_cast<long>(left)));
    set(CURLOPT_ERRORBUFFER, error.data());
    set(CURLOPT_WRITEFUNCTION, append_body);
    set(CURLOPT_WRITEDATA, &reply.body);
    set(CURLOPT_NOPROGRESS, 0L);
    set(CURLOPT_XFERINFOFUNCTION, is_cancelled);
    set(CURLOPT_XFERINFODATA, &stop_);
    if (patch != nullptr) {
        curl_.append(headers.get(), "Content-Type: application/merge-patch+json");
        set(CURLOPT_CUSTOMREQUEST, "PATCH");
        set(CURLOPT_POSTFIELDS, patch->c_str());
    }
    const CURLcode code = curl_.perform(handle_.get());
    if (code == CURLE_OK) {
        curl_.getinfo(handle_.get(), CURLINFO_RESPONSE_CODE, &reply.status);
    } else if (code == CURLE_WRITE_ERROR) {
        reply.body = "its answer is over 4 MiB";
    } else {
        reply.body = error[0] != '\0' ? error.data() : curl_.strerror(code);
    }
    curl_.reset(handle_.get());
    return reply;
}

std::string ApiServer::explain(const Reply& reply) const {
    if (reply.status == 0) return net::printable(fmt::format("{}: {}", url_, reply.body));
    const std::string message = text_of(field(json_from(reply.body), {"message"})).substr(0, 300);
    return net::printable(fmt::format("{} answers {} {}", url_, reply.status, message));
}

}  // namespace xbabel::kubernetes
