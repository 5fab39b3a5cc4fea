#include "routes/tries.hpp"

#include <bpf/bpf.h>
#include <spdlog/spdlog.h>

namespace xbabel::dataplane {
namespace {

// To find the deferred entries takes a walk of them all, which only a burst of this many changes repays.
constexpr unsigned burst_pressure = 4096;
constexpr unsigned relief_a_turn = 32;
constexpr std::size_t writes_a_turn = 512;
constexpr std::size_t visits_a_turn = 32768;

// An IPv4 key is the start of the IPv6 one.
class TrieKey {
public:
    explicit TrieKey(const TableEntry& entry) {
        const std::array<std::uint64_t, 2> address = {htobe64(entry.high), htobe64(entry.low)};
        const bool is_ipv4 = entry.family == XB_IPV4;
        if (entry.is_destination()) {
            XbDestinationKey6 key{.length = entry.length};
            std::memcpy(key.address, address.data(), sizeof(address));
            keep(&key, is_ipv4 ? sizeof(XbDestinationKey4) : sizeof(key));
        } else {
            XbSourceKey6 key{.length = 32U + entry.length, .table = entry.table};
            std::memcpy(key.address, address.data(), sizeof(address));
            keep(&key, is_ipv4 ? sizeof(XbSourceKey4) : sizeof(key));
        }
    }

    const std::byte* begin() const { return bytes_.data(); }
    const std::byte* end() const { return begin() + size_; }

private:
    void keep(const void* key, std::size_t size) { std::memcpy(bytes_.data(), key, size_ = size); }

    std::array<std::byte, sizeof(XbSourceKey6)> bytes_{};
    std::size_t size_ = 0;
};

XbAnswer trie_value_of(const TableEntry& entry) { return {xb_kind(entry.answer), xb_number(entry.answer)}; }

}  // namespace

void Tries::set(const TableEntry& stored, bool may_wait) {
    pressure_ = std::min(pressure_ + 1, 2 * burst_pressure);
    if (stored.is_deferred != 0) return;
    if (!may_wait || pressure_ <= burst_pressure) return note_result(stored, write(stored));
    stored.is_deferred = 1;
    ++deferred_[stored.family];
    note_result(stored, 0);
}

void Tries::erase(const TableEntry& entry) {
    remove(entry);
    deferred_[entry.family] -= entry.is_deferred;
    note_result(entry, 0);
}

int Tries::trie_of(const TableEntry& entry) const {
    return maps_.program().trie(static_cast<XbFamily>(entry.family), entry.is_destination());
}

int Tries::write(const TableEntry& entry) const {
    const XbAnswer value = trie_value_of(entry);
    return bpf_map_update_elem(trie_of(entry), TrieKey(entry).begin(), &value, BPF_ANY);
}

void Tries::remove(const TableEntry& entry) const {
    bpf_map_delete_elem(trie_of(entry), TrieKey(entry).begin());
}

void Tries::note_result(const TableEntry& entry, int result) {
    TableEntries& refused = refused_[entry.family];
    if (!refused.empty()) refused.erase(entry);
    if (result != 0) refused.insert(entry);
    if (result != 0 && !std::exchange(warned_, true)) {
        spdlog::warn("the fast path's trie refused {} ({}); the kernel forwards what the index cannot answer",
                     entry.prefix(), std::generic_category().message(-result));
    }
    publish_state(entry.family);
}

// Packets read the flag's cache line, so it is written only when it changes.
void Tries::publish_state(unsigned family) const {
    auto& flag = maps_.state().incomplete[family];
    const bool is_behind = deferred_[family] != 0 || !refused_[family].empty();
    if (is_behind != (flag != 0)) publish(flag, is_behind ? 1 : 0);
}

bool Tries::maintain(bool may_wait) {
    pressure_ -= std::min(pressure_, relief_a_turn);
    const auto has_deferred = [&] { return deferred_[XB_IPV4] + deferred_[XB_IPV6] != 0; };
    if (has_deferred() && (!may_wait || pressure_ <= burst_pressure)) write_deferred();
    return retry_refused() || has_deferred();
}

void Tries::write_deferred() {
    std::vector<const TableEntry*> batch;
    auto next = cursor_ ? entries_.upper_bound(*cursor_) : entries_.begin();
    for (std::size_t visits = 0;
         next != entries_.end() && visits < visits_a_turn && batch.size() < writes_a_turn; ++next, ++visits) {
        if (next->is_deferred != 0) batch.push_back(&*next);
    }
    cursor_ = next == entries_.end() ? std::nullopt : std::optional(*std::prev(next));
    for (auto first = batch.begin(); first != batch.end();) {
        const int trie = trie_of(**first);
        const auto end =
            std::find_if(first, batch.end(), [&](const auto* each) { return trie_of(*each) != trie; });
        write_batch({std::exchange(first, end), end});
    }
}

// All are of one trie. After a failure, writing them singly shows which it refuses.
void Tries::write_batch(std::span<const TableEntry* const> batch) {
    std::vector<std::byte> keys;
    std::vector<XbAnswer> values;
    for (const TableEntry* entry : batch) {
        const TrieKey key(*entry);
        keys.insert(keys.end(), key.begin(), key.end());
        values.push_back(trie_value_of(*entry));
    }
    auto count = static_cast<std::uint32_t>(batch.size());
    const bool failed =
        bpf_map_update_batch(trie_of(*batch.front()), keys.data(), values.data(), &count, nullptr) != 0;
    for (const TableEntry* entry : batch) {
        entry->is_deferred = 0;
        --deferred_[entry->family];
        note_result(*entry, failed ? write(*entry) : 0);
    }
}

bool Tries::retry_refused() {
    std::size_t budget = writes_a_turn;
    for (const TableEntries& refused : refused_) {
        while (!refused.empty()) {
            if (budget-- == 0) return true;
            const TableEntry entry = *refused.begin();
            // In Linux 6.1 a full trie also refuses to replace an entry.
            remove(entry);
            if (write(entry) != 0) break;
            note_result(entry, 0);
        }
    }
    return false;
}

}  // namespace xbabel::dataplane
