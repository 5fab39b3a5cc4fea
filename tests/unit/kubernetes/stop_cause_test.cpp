#include "xbabel/kubernetes/stop_cause.hpp"

#include <doctest/doctest.h>

#include <map>

namespace xbabel::test {
namespace {

using kubernetes::Object;
using kubernetes::Reply;
using kubernetes::StopCause;

const Reply deleted{200, R"({"metadata": {"deletionTimestamp": "2001-01-01T00:00:00Z"}})"};

// By default the pod is being replaced.
StopCause cause_with(std::map<Object, Reply> replies, bool had_access = true) {
    replies.insert(
        {{Object::daemon_set, {200, R"({"spec": {"template": {"spec": {"nodeSelector": {"a": "b"}}}}})"}},
         {Object::node, {200, R"({"metadata": {"labels": {"a": "b"}}})"}},
         {Object::pod, deleted}});
    return kubernetes::find_stop_cause([&](Object object) { return replies.at(object); }, had_access);
}

TEST_CASE("only a pod that is deleted under a living DaemonSet is replaced") {
    CHECK(cause_with({}) == StopCause::replacement);
    CHECK(cause_with({{Object::pod, {200, "{}"}}}) == StopCause::unknown);
    const Reply leaving{200, R"({"metadata": {"labels": {"a": "b"}},
        "status": {"conditions": [{"type": "Ready", "message": "[PLEG is not healthy, node is shutting down]"}]}})"};
    CHECK(cause_with({{Object::node, leaving}}) == StopCause::shutdown);
}

TEST_CASE("xbabel is removed with its DaemonSet, its rights, its Node or the label that selects it") {
    for (const Reply& reply : {deleted, Reply{404}, Reply{403}, Reply{401}})
        CHECK(cause_with({{Object::daemon_set, reply}}) == StopCause::removal);
    CHECK(cause_with({{Object::node, {404}}}) == StopCause::removal);
    CHECK(cause_with({{Object::node, {200, "{}"}}}) == StopCause::removal);
}

TEST_CASE("a failing server never makes a node remove its network") {
    for (const Object object : {Object::daemon_set, Object::node, Object::pod}) {
        for (const long status : {0, 429, 500, 503})
            CHECK(cause_with({{object, {status}}}) == StopCause::unknown);
    }
    CHECK(cause_with({{Object::node, {200, "<html>"}}}) == StopCause::unknown);
    CHECK(cause_with({{Object::daemon_set, {401}}}, false) == StopCause::unknown);
}

}  // namespace
}  // namespace xbabel::test
