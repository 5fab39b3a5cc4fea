// Typed access to a document. Whatever does not fit is refused with its place, its key and the reason.
#pragma once

#include <concepts>
#include <functional>
#include <limits>

#include "document.hpp"
#include "text.hpp"

namespace xbabel::config {

template <typename T>
using Choices = std::initializer_list<std::pair<std::string_view, T>>;

class Value {
public:
    static constexpr std::size_t max_entries = 4'000'000;

    explicit Value(Document& document) : Value(document, document.root(), "") {}

    [[noreturn]] void fail(std::string_view reason) const;
    // For what is valid, but unlikely to be meant.
    void warn(std::string_view reason) const;

    bool is(Node::Kind kind) const { return node_.kind == kind; }

    // Insists on an object with none but these keys, each at most once.
    void expect_keys(std::initializer_list<std::string_view> known) const;
    std::optional<Value> find(std::string_view key) const;
    Value require(std::string_view key) const;
    // The elements of the list under `key`, if there is one.
    void each(std::string_view key, const std::function<void(const Value&)>& visit,
              std::size_t most = max_entries) const;

    bool boolean() const;
    std::string text() const;
    std::uint64_t integer(std::uint64_t min, std::uint64_t max) const;
    babel::Duration seconds(double min, double max) const;
    net::Address address() const;
    net::Prefix prefix() const;
    babel::RouterId router_id() const;
    std::filesystem::path path() const;
    std::string interface_name() const;

    template <typename T>
    T choice(Choices<T> choices) const {
        std::vector<std::string_view> words;
        for (const auto& entry : choices) words.push_back(entry.first);
        return std::data(choices)[index_in(words)].second;
    }

    // These leave `field` alone when the key is absent.
    void read(std::string_view key, bool& field) const;
    void read(std::string_view key, babel::Duration& field, double min, double max) const;
    template <std::unsigned_integral T>
    void read(std::string_view key, T& field, std::uint64_t min,
              std::uint64_t max = std::numeric_limits<T>::max()) const {
        if (const auto value = find(key)) field = static_cast<T>(value->integer(min, max));
    }

private:
    Value(Document& document, Node node, std::string key_path);
    Value child(Node node, std::string_view step) const;

    void expect(Node::Kind kind, std::string_view wanted) const;
    std::size_t index_in(std::span<const std::string_view> words) const;

    Document* document_;
    Node node_;
    std::vector<Node> members_;  // of an object
    std::string key_path_;
};

}  // namespace xbabel::config
