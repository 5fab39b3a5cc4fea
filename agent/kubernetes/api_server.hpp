// Asks the API server with the pod's service account. Requests block, so they stay off the loop.
#pragma once

#include <chrono>
#include <memory>
#include <stop_token>

#include "curl.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/kubernetes/stop_cause.hpp"

namespace xbabel::kubernetes {

namespace http {
inline constexpr long ok = 200;
inline constexpr long unauthorized = 401;
inline constexpr long forbidden = 403;
inline constexpr long not_found = 404;
}  // namespace http

// Where the server and this pod's objects are.
struct Whereabouts {
    // From the pod's environment and its service account. Throws std::runtime_error for what is missing.
    explicit Whereabouts(const config::Kubernetes& settings);

    std::string path_of(Object object) const;
    std::string path_of_secret(const std::string& name) const;

    std::string url;
    std::string space;  // the namespace
    std::string node;
    std::string pod;
    std::string daemon_set;
};

// One connection, for requests that must all have ended within `patience`.
class ApiServer {
public:
    ApiServer(std::string url, std::chrono::milliseconds patience, std::stop_token stop = {});

    Reply get(const std::string& path) { return request(path, nullptr); }
    Reply merge_patch(const std::string& path, const std::string& json) { return request(path, &json); }

    // Why a request failed, as printable text.
    std::string explain(const Reply& reply) const;

private:
    Reply request(const std::string& path, const std::string* patch);

    const Curl& curl_ = Curl::load();
    std::unique_ptr<CURL, decltype(Curl::cleanup)> handle_{curl_.init(), curl_.cleanup};
    std::string url_;
    std::chrono::steady_clock::time_point deadline_;
    std::stop_token stop_;
};

}  // namespace xbabel::kubernetes
