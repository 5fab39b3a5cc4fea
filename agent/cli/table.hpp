// Text in aligned columns.
#pragma once

#include <iosfwd>
#include <string>
#include <vector>

namespace xbabel::cli {

// Rows are printed in batches, so a long table needs little memory; a later batch may widen a column.
class TextTable {
public:
    using Row = std::vector<std::string>;

    TextTable(std::ostream& out, Row heading);

    void add(Row row);
    void flush();

private:
    std::ostream& out_;
    std::vector<std::size_t> widths_;
    std::vector<Row> rows_;
};

}  // namespace xbabel::cli
