// A pod gets the same SIGTERM whatever follows it. The API server's objects tell the cases apart.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

namespace xbabel::kubernetes {

enum class StopCause : std::uint8_t {
    unknown,      // a successor may come, or the node may go
    replacement,  // a new pod follows
    shutdown,     // of the node
    removal,      // of xbabel from this node
};

// The status is HTTP's. Without an answer it is 0, and the body says why.
struct Reply {
    long status = 0;
    std::string body;
};

// This pod's own three objects.
enum class Object : std::uint8_t { daemon_set, node, pod };

// `had_access` says that the server has shown the DaemonSet to this pod, and the Node a short while ago.
StopCause find_stop_cause(const std::function<Reply(Object)>& get, bool had_access);

}  // namespace xbabel::kubernetes
