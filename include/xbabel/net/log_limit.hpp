// Limits the log lines that a peer or a fault can cause over and over.
#pragma once

#include <chrono>
#include <map>
#include <string>

namespace xbabel::net {

class LogLimit {
public:
    explicit LogLimit(unsigned lines_a_minute) : allowance_(lines_a_minute) {}

    bool allows(const std::string& topic) {
        const auto now = std::chrono::steady_clock::now();
        if (!topics_.contains(topic)) {
            std::erase_if(topics_, [&](const auto& entry) { return entry.second.until <= now; });
        }
        Window& window = topics_[topic];
        if (window.until <= now) window = {now + std::chrono::minutes(1), 0};
        return ++window.lines <= allowance_;
    }

private:
    struct Window {
        std::chrono::steady_clock::time_point until;
        std::uint64_t lines = 0;
    };

    unsigned allowance_;
    std::map<std::string, Window> topics_;
};

}  // namespace xbabel::net
