// What a stop does to the neighbours, and what it leaves on the machine.
#pragma once

#include "xbabel/config/config.hpp"
#include "xbabel/kubernetes/stop_cause.hpp"

namespace xbabel::daemon {

struct StopPlan {
    config::OnStop routes = config::OnStop::hold;
    bool steers = false;  // neighbours that have another path take it
    bool uninstalls = false;
    const char* words = "asking neighbours to wait for a successor";
};

inline StopPlan stop_plan_for(config::OnStop how) {
    if (how == config::OnStop::hold) return {};
    return {how, true, false, "waiting for neighbours to move their traffic"};
}

inline StopPlan stop_plan_for(kubernetes::StopCause cause) {
    using config::OnStop;
    switch (cause) {
        case kubernetes::StopCause::replacement:
            return {};
        case kubernetes::StopCause::shutdown:
            return {OnStop::withdraw, true, false, "the node shuts down, so neighbours move their traffic"};
        case kubernetes::StopCause::removal:
            return {OnStop::withdraw, true, true, "xbabel is being removed from this node"};
        default:
            return {OnStop::hold, true, false,
                    "a successor may not come, so neighbours move what traffic they can"};
    }
}

}  // namespace xbabel::daemon
