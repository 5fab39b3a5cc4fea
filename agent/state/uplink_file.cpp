#include "xbabel/state/uplink_file.hpp"

#include <spdlog/spdlog.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "xbabel/net/text.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::state {
namespace {

constexpr const char* uplink_file_name = "uplinks.json";
constexpr int uplink_file_version = 1;
constexpr std::uintmax_t max_uplink_file_bytes = 64 << 10;

template <typename Enum>
Enum value_named(const nlohmann::json& name, std::initializer_list<Enum> values) {
    for (const Enum value : values) {
        if (name.get<std::string>() == name_of(value)) return value;
    }
    throw std::runtime_error("it has an unknown word");
}

uplink::Memory memory_from(const nlohmann::json& root) {
    using enum uplink::State;
    if (root.at("version") != uplink_file_version) throw std::runtime_error("it is of another version");
    const auto families = {net::Family::ipv6, net::Family::ipv4};
    uplink::Memory memory;
    for (const auto& line : root.at("uplinks")) {
        memory.verdicts[{line.at("interface").get<std::string>(), value_named(line.at("family"), families)}] =
            {value_named(line.at("state"), {up, recovering, failed}),
             std::min(line.at("flaps").get<unsigned>(), uplink::Health::max_flaps)};
    }
    for (const auto& family : root.at("works_elsewhere"))
        memory.works_elsewhere.insert(value_named(family, families));
    return memory;
}

std::string memory_text(const uplink::Memory& memory) {
    nlohmann::json root = {{"version", uplink_file_version},
                           {"uplinks", nlohmann::json::array()},
                           {"works_elsewhere", nlohmann::json::array()}};
    for (const auto& [line, verdict] : memory.verdicts) {
        root["uplinks"].push_back({{"interface", line.first},
                                   {"family", name_of(line.second)},
                                   {"state", name_of(verdict.state)},
                                   {"flaps", verdict.flaps}});
    }
    for (const net::Family family : memory.works_elsewhere)
        root["works_elsewhere"].push_back(name_of(family));
    return root.dump() + '\n';
}

}  // namespace

UplinkFile::UplinkFile(Directory& directory) : directory_(directory) {
    const auto path = directory.path() / uplink_file_name;
    if (std::error_code error; !std::filesystem::exists(path, error)) return;
    try {
        if (std::filesystem::file_size(path) > max_uplink_file_bytes)
            throw std::runtime_error("it is over 64 KiB");
        memory_ = memory_from(nlohmann::json::parse(std::ifstream(path)));
    } catch (const std::exception& error) {
        is_current_ = false;
        spdlog::warn("all uplinks are taken to work, since {} is corrupt or unreadable: {}",
                     net::printable(path.string()),
                     net::printable(std::string_view(error.what()).substr(0, 200)));
    }
}

void UplinkFile::save(const uplink::Memory& memory) {
    if (is_current_ && memory == memory_) return;
    memory_ = memory;
    is_current_ = true;
    directory_.save(uplink_file_name, [memory](const std::filesystem::path& file) {
        if (memory != uplink::Memory{}) return write_whole(file, memory_text(memory), 0600);
        std::filesystem::remove(file);
    });
}

}  // namespace xbabel::state
