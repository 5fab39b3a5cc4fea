#include "xbabel/metrics/report.hpp"

namespace xbabel::metrics {

Series& Report::find_or_add(Series::Kind kind, const Declaration& declaration) {
    for (Series& series : series_) {
        if (series.kind == kind && series.declaration.name == declaration.name) return series;
    }
    return series_.emplace_back(Series{kind, declaration});
}

}  // namespace xbabel::metrics
