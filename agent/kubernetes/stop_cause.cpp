#include "xbabel/kubernetes/stop_cause.hpp"

#include <algorithm>

#include "api_server.hpp"
#include "json.hpp"

namespace xbabel::kubernetes {
namespace {

bool is_being_deleted(const Json& object) {
    return !field(object, {"metadata", "deletionTimestamp"}).is_null();
}

bool selects(const Json& daemon_set, const Json& node) {
    const Json& selector = field(daemon_set, {"spec", "template", "spec", "nodeSelector"});
    for (auto label = selector.begin(); selector.is_object() && label != selector.end(); ++label) {
        if (field(node, {"metadata", "labels", label.key()}) != label.value()) return false;
    }
    return true;
}

// These are the words of the kubelet's graceful node shutdown.
bool is_shutting_down(const Json& node) {
    const Json& conditions = field(node, {"status", "conditions"});
    return std::any_of(conditions.begin(), conditions.end(), [](const Json& condition) {
        return text_of(field(condition, {"type"})) == "Ready" &&
               text_of(field(condition, {"message"})).find("node is shutting down") != std::string::npos;
    });
}

}  // namespace

StopCause find_stop_cause(const std::function<Reply(Object)>& get, bool had_access) {
    const Reply owner = get(Object::daemon_set);
    // Uninstalling deletes the account and its rights along with the DaemonSet, before the pods stop.
    if (owner.status == http::not_found || owner.status == http::unauthorized ||
        owner.status == http::forbidden)
        return had_access ? StopCause::removal : StopCause::unknown;
    if (owner.status != http::ok) return StopCause::unknown;
    const Json daemon_set = json_from(owner.body);
    if (is_being_deleted(daemon_set)) return StopCause::removal;

    const Reply machine = get(Object::node);
    if (machine.status == http::not_found) return StopCause::removal;
    const Json node = json_from(machine.body);
    if (machine.status != http::ok || !node.is_object()) return StopCause::unknown;
    if (!selects(daemon_set, node)) return StopCause::removal;
    if (is_shutting_down(node)) return StopCause::shutdown;

    const Reply pod = get(Object::pod);
    const bool is_deleted =
        pod.status == http::not_found || (pod.status == http::ok && is_being_deleted(json_from(pod.body)));
    return is_deleted ? StopCause::replacement : StopCause::unknown;
}

}  // namespace xbabel::kubernetes
