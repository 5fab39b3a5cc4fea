#include "xbabel/state/state_store.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <spdlog/spdlog.h>
#include <sys/file.h>
#include <sys/syscall.h>

#include <fstream>
#include <nlohmann/json.hpp>

#include "xbabel/net/text.hpp"

namespace xbabel::state {
namespace {

using Json = nlohmann::json;

constexpr const char* state_name = "state.json";
constexpr const char* spare_name = "state.next";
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

StateStore::StateStore(std::filesystem::path directory) : path_(std::move(directory)) {
    std::error_code error;
    std::filesystem::create_directories(path_, error);
    directory_ = net::Descriptor(::open(path_.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory_) {
        failing_ = true;
        spdlog::warn(
            "cannot open the state directory {}: {}. Neighbours will notice a restart; check \"state_dir\"",
            net::printable(path_.string()), error ? error.message() : std::strerror(errno));
    } else if (::flock(directory_.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        throw std::runtime_error(fmt::format(
            "another agent is running with the state directory {}: stop it first, or give each its own paths",
            net::printable(path_.string())));
    }
}

std::optional<babel::SavedState> StateStore::load() const {
    const auto file = path_ / state_name;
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

void StateStore::save(const babel::SavedState& state) {
    const bool was_failing = std::exchange(failing_, !write(state_text(state)));
    if (failing_ && !was_failing) {
        spdlog::warn("cannot save state in {}: {}. Neighbours will notice a restart",
                     net::printable(path_.string()), std::strerror(errno));
    }
}

// This runs at every event on a link. Two files that swap names stay in the page cache, where truncating one
// or renaming over it would make ext4 write to the disk each time. Only the first, which fixes the router-id,
// must outlast a power cut.
bool StateStore::write(const std::string& text) {
    const int folder = directory_.get();
    const net::Descriptor spare(
        ::openat(folder, spare_name, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600));
    const auto size = static_cast<ssize_t>(text.size());
    if (!spare || ::write(spare.get(), text.data(), text.size()) != size ||
        ::ftruncate(spare.get(), size) != 0) {
        return false;
    }
    // musl has no function for this call.
    if (::syscall(SYS_renameat2, folder, spare_name, folder, state_name, RENAME_EXCHANGE) == 0) return true;
    if (!std::exchange(synced_, true)) ::fdatasync(spare.get());
    return ::renameat(folder, spare_name, folder, state_name) == 0;
}

}  // namespace xbabel::state
