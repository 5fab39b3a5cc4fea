#include "xbabel/state/state_store.hpp"

#include <spdlog/spdlog.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "xbabel/net/text.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::state {
namespace {

using Json = nlohmann::json;

constexpr const char* state_name = "state.json";
constexpr const char* spare_name = "state.next";
constexpr const char* router_id_name = "router-id";
constexpr std::uintmax_t max_state_bytes = 64 << 20;

// Interface names are bytes, and JSON is UTF-8. Such a name no longer matches, which costs it a slower
// restart.
std::string state_text(const babel::SavedState& state) {
    Json interfaces = Json::array();
    for (const auto& interface : state.interfaces) {
        Json neighbours = Json::array();
        for (const auto& neighbour : interface.neighbours) {
            neighbours.push_back({{"address", neighbour.address.to_string()},
                                  {"hello_seqno", neighbour.hello_seqno},
                                  {"rxcost", neighbour.rxcost},
                                  {"txcost", neighbour.txcost},
                                  {"lost", neighbour.lost},
                                  {"relapses", neighbour.relapses}});
        }
        interfaces.push_back({{"name", net::printable(interface.name)},
                              {"hello_seqno", interface.hello_seqno},
                              {"neighbours", std::move(neighbours)}});
        if (!interface.timetable) continue;
        interfaces.back()["hello_time"] =
            std::chrono::floor<babel::Duration>(interface.timetable->start.time_since_epoch()).count();
        interfaces.back()["hello_period"] = interface.timetable->period.count();
    }
    Json root = {{"version", StateStore::format_version},
                 {"router_id", babel::to_string(state.router_id)},
                 {"seqno", state.seqno},
                 {"interfaces", std::move(interfaces)}};
    if (state.export_policy) root["export_policy"] = *state.export_policy;
    return root.dump() + '\n';
}

template <typename T>
T valid(const std::optional<T>& value, const char* key) {
    if (!value) throw std::runtime_error(fmt::format("\"{}\" is not valid", key));
    return *value;
}

std::uint64_t number_of(const Json& object, const char* key, std::uint64_t largest) {
    const Json& value = object.at(key);
    const bool fits = value.is_number_unsigned() && value.get<std::uint64_t>() <= largest;
    return valid(fits ? std::optional(value.get<std::uint64_t>()) : std::nullopt, key);
}

std::uint16_t word_of(const Json& object, const char* key) {
    return static_cast<std::uint16_t>(number_of(object, key, UINT16_MAX));
}

babel::Duration microseconds_of(const Json& object, const char* key) {
    return babel::Duration(number_of(object, key, INT64_MAX / 1000));
}

// Keys that release 0.1.0 did not write are optional, and it ignores them.
babel::SavedState state_from(const Json& root) {
    if (const int version = word_of(root, "version"); version != StateStore::format_version) {
        throw std::runtime_error(fmt::format("its format is version {}, and this release reads {}", version,
                                             StateStore::format_version));
    }
    babel::SavedState state{
        valid(babel::parse_router_id(root.at("router_id").get<std::string>()), "router_id"),
        word_of(root, "seqno")};
    if (root.contains("export_policy")) state.export_policy = number_of(root, "export_policy", UINT32_MAX);
    constexpr std::uint16_t zero = 0;
    for (const Json& interface : root.at("interfaces")) {
        state.interfaces.push_back(
            {interface.at("name").get<std::string>(), word_of(interface, "hello_seqno")});
        for (const Json& neighbour : interface.at("neighbours")) {
            state.interfaces.back().neighbours.push_back(
                {valid(net::Address::parse(neighbour.at("address").get<std::string>()), "address"),
                 word_of(neighbour, "hello_seqno"), word_of(neighbour, "rxcost"),
                 word_of(neighbour, "txcost"), neighbour.contains("lost") ? word_of(neighbour, "lost") : zero,
                 neighbour.contains("relapses") ? word_of(neighbour, "relapses") : zero});
        }
        if (!interface.contains("hello_time")) continue;
        state.interfaces.back().timetable = {babel::Time(microseconds_of(interface, "hello_time")),
                                             microseconds_of(interface, "hello_period")};
    }
    return state;
}

}  // namespace

std::optional<babel::SavedState> StateStore::load() const {
    const auto file = directory_.path() / state_name;
    if (std::error_code error; !std::filesystem::exists(file, error)) return std::nullopt;
    try {
        if (std::filesystem::file_size(file) > max_state_bytes) throw std::runtime_error("it is over 64 MiB");
        std::ifstream stream(file);
        if (!stream) throw std::system_error(errno, std::generic_category());
        return state_from(Json::parse(stream));
    } catch (const std::exception& error) {
        spdlog::warn("starting without saved state, since the state file {} is corrupt or unreadable: {}",
                     net::printable(file.string()),
                     net::printable(std::string_view(error.what()).substr(0, 200)));
        return std::nullopt;
    }
}

std::optional<babel::RouterId> StateStore::last_router_id() const {
    if (std::error_code error; !std::filesystem::exists(directory_.path() / state_name, error))
        return std::nullopt;
    const std::string text = read_if_any(directory_.path() / router_id_name).value_or("");
    return babel::parse_router_id(text.substr(0, text.find('\n')));
}

void StateStore::save(const babel::SavedState& state) {
    directory_.save(state_name, [text = state_text(state)](const std::filesystem::path& file) {
        swap_in(file, file.parent_path() / spare_name, text);
    });
    if (std::exchange(saved_id_, state.router_id) == state.router_id) return;
    directory_.save(router_id_name, [id = state.router_id](const std::filesystem::path& file) {
        write_whole(file, babel::to_string(id) + '\n', 0600);
    });
}

}  // namespace xbabel::state
