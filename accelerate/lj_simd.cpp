// Optional LAMMPS plugin: pair style lj/cut/simd, the forces of lj/cut four neighbours at a time.
//
// In a dense liquid, lj/cut/opt loses much of its time to the mispredicted test against the
// cutoff. Here that test is a mask. All arithmetic is in double precision. It takes one cutoff,
// explicit coefficients for every pair of types, and no bonds; see docs/performance.md.

#include <algorithm>
#include <cmath>
#include <immintrin.h>
#include <vector>

#include "atom.h"
#include "comm.h"
#include "domain.h"
#include "error.h"
#include "force.h"
#include "memory.h"
#include "neigh_list.h"
#include "neighbor.h"
#include "pair.h"

using namespace LAMMPS_NS;

namespace {

struct alignas(32) Padded { double x, y, z, unused; };
constexpr double MARGIN = 0.05;  // of the cutoff: pairs within it are kept in a short list of our own

double apart(const Padded &a, const Padded &b) {  // squared
  return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) + (a.z - b.z) * (a.z - b.z);
}

struct Coefficients { double repulsion, attraction; };  // u = repulsion / r^12 - attraction / r^6

class PairLJCutSimd : public Pair {
  double cutoff = 0;
  std::vector<std::vector<Coefficients>> table;
  std::vector<char> uniform;  // whether a type sees all others alike
  std::vector<Padded> position, total, anchor;  // anchor: the positions when `near` was made
  std::vector<int> near, ends;
  std::vector<double> scales;

 public:
  explicit PairLJCutSimd(LAMMPS *lmp) : Pair(lmp) { restartinfo = single_enable = 0; }

  ~PairLJCutSimd() override {
    if (!allocated) return;
    memory->destroy(setflag);
    memory->destroy(cutsq);
  }

  void settings(int count, char **word) override {
    if (count != 1) error->all(FLERR, "lj/cut/simd takes one cutoff");
    cutoff = utils::numeric(FLERR, word[0], false, lmp);
  }

  void coeff(int count, char **word) override {
    if (count != 4) error->all(FLERR, "lj/cut/simd takes two types, epsilon and sigma");
    const int types = atom->ntypes;
    if (!allocated) {
      allocated = 1;
      memory->create(setflag, types + 1, types + 1, "pair:setflag");
      memory->create(cutsq, types + 1, types + 1, "pair:cutsq");
      std::fill_n(setflag[0], (types + 1) * (types + 1), 0);
      table.assign(types + 1, std::vector<Coefficients>(types + 1));
    }
    int ilo, ihi, jlo, jhi;
    utils::bounds(FLERR, word[0], 1, types, ilo, ihi, error);
    utils::bounds(FLERR, word[1], 1, types, jlo, jhi, error);
    const double epsilon = utils::numeric(FLERR, word[2], false, lmp);
    const double sigma6 = std::pow(utils::numeric(FLERR, word[3], false, lmp), 6);
    for (int i = ilo; i <= ihi; i++)
      for (int j = jlo; j <= jhi; j++) {
        table[i][j] = table[j][i] = {4 * epsilon * sigma6 * sigma6, 4 * epsilon * sigma6};
        setflag[i][j] = setflag[j][i] = 1;
      }
  }

  void init_style() override {
    if (atom->molecular || !force->newton_pair || tail_flag)
      error->all(FLERR, "lj/cut/simd needs newton on, no bonds and no tail correction");
    Pair::init_style();
    uniform.assign(table.size(), 1);
    for (size_t i = 1; i < table.size(); i++)
      for (size_t j = 2; j < table.size(); j++)
        uniform[i] &= table[i][j].repulsion == table[i][1].repulsion &&
                      table[i][j].attraction == table[i][1].attraction;
  }

  double init_one(int i, int j) override {
    if (!setflag[i][j]) error->all(FLERR, "lj/cut/simd does not mix: set every pair of types");
    return cutoff;
  }

  void compute(int eflag, int vflag) override {
    ev_init(eflag, vflag);
    const int atoms = atom->nlocal + atom->nghost;
    position.resize(atoms + 1);
    total.assign(atoms + 1, {});
    position[atoms] = {1e20, 0, 0, 0};  // fills each short list up to a multiple of four
    const double *x = atom->x[0];
    for (int i = 0; i < atoms; i++) position[i] = {x[3 * i], x[3 * i + 1], x[3 * i + 2], 0};
    if (neighbor->ago == 0 || moved(atoms)) prune(atoms);
    for (int n = 0; n < list->inum; n++) {
      const int i = list->ilist[n];
      if (evflag || !uniform[atom->type[i]]) one_by_one(i);
      else four_by_four(i, near.data() + ends[n], ends[n + 1] - ends[n]);
    }
    double *f = atom->f[0];
    for (int i = 0; i < atoms; i++)
      f[3 * i] += total[i].x, f[3 * i + 1] += total[i].y, f[3 * i + 2] += total[i].z;
    if (vflag_fdotr) virial_fdotr_compute();
  }

 private:
  bool moved(int atoms) const {
    if (anchor.size() != position.size()) return true;
    const int own = comm->nprocs == 1 && !domain->box_change ? atom->nlocal : atoms;  // images move alike
    const double allowed = MARGIN * cutoff / 2;
    int far = 0;
    for (int i = 0; i < own; i++) far |= apart(position[i], anchor[i]) > allowed * allowed;
    return far;
  }

  void prune(int filler) {
    const double reach = std::pow((1 + MARGIN) * cutoff, 2);
    anchor = position;
    ends.assign(1, 0);
    for (int n = 0, kept = 0; n < list->inum; n++) {
      const int i = list->ilist[n], *j = list->firstneigh[i], count = list->numneigh[i];
      if (near.size() < size_t(kept + count + 4)) near.resize(2 * (kept + count + 4));
      const Padded here = position[i];
      for (int m = 0; m < count; m++) {
        const int other = j[m];
        near[kept] = other;
        kept += apart(here, position[other]) < reach;
      }
      while (kept % 4) near[kept++] = filler;
      ends.push_back(kept);
    }
  }

  void one_by_one(int i) {
    for (int n = 0; n < list->numneigh[i]; n++) {
      const int j = list->firstneigh[i][n];
      const Coefficients c = table[atom->type[i]][atom->type[j]];
      const Padded &a = position[i], &b = position[j];
      const double dx = a.x - b.x, dy = a.y - b.y, dz = a.z - b.z, r2 = dx * dx + dy * dy + dz * dz;
      if (r2 >= cutoff * cutoff) continue;
      const double r6 = 1 / (r2 * r2 * r2), scale = r6 * (12 * c.repulsion * r6 - 6 * c.attraction) / r2;
      total[i].x += scale * dx, total[i].y += scale * dy, total[i].z += scale * dz;
      total[j].x -= scale * dx, total[j].y -= scale * dy, total[j].z -= scale * dz;
      if (!evflag) continue;
      const auto energy = [c](double s6) { return s6 * (c.repulsion * s6 - c.attraction); };
      const double shift = offset_flag ? energy(std::pow(cutoff, -6)) : 0;
      ev_tally(i, j, atom->nlocal, 1, energy(r6) - shift, 0, scale, dx, dy, dz);
    }
  }

  // Three short loops, because one long chain of dependent operations would stall the processor.
  void four_by_four(int i, const int *j, int count) {
    const auto *x = reinterpret_cast<const __m256d *>(position.data());
    auto *f = reinterpret_cast<__m256d *>(total.data());
    const Coefficients c = table[atom->type[i]][1];
    const double repulsion = 12 * c.repulsion, attraction = 6 * c.attraction;
    if (scales.size() < size_t(count) + 4) scales.resize(count + 4);
    double *scale = scales.data();
    const __m256d here = x[i], limit = _mm256_set1_pd(cutoff * cutoff);
    for (int n = 0; n < count; n += 4) {
      const __m256d d0 = here - x[j[n]], d1 = here - x[j[n + 1]], d2 = here - x[j[n + 2]], d3 = here - x[j[n + 3]];
      const __m256d s0 = d0 * d0, s1 = d1 * d1, s2 = d2 * d2, s3 = d3 * d3;
      const __m256d p = _mm256_unpacklo_pd(s0, s1) + _mm256_unpackhi_pd(s0, s1);
      const __m256d q = _mm256_unpacklo_pd(s2, s3) + _mm256_unpackhi_pd(s2, s3);
      _mm256_storeu_pd(scale + n, _mm256_permute2f128_pd(p, q, 0x21) + _mm256_blend_pd(p, q, 0xc));
    }
    for (int n = 0; n < count; n += 4) {
      const __m256d r2 = _mm256_loadu_pd(scale + n);
      const __m256d inverse = _mm256_and_pd(1 / r2, _mm256_cmp_pd(r2, limit, _CMP_LT_OQ)), r4 = inverse * inverse;
      _mm256_storeu_pd(scale + n, r4 * r4 * (repulsion * r4 * inverse - attraction));
    }
    __m256d sum = _mm256_setzero_pd();
    for (int n = 0; n < count; n += 4) {
      const int a = j[n], b = j[n + 1], c = j[n + 2], d = j[n + 3];
      const __m256d p0 = (here - x[a]) * scale[n], p1 = (here - x[b]) * scale[n + 1];
      const __m256d p2 = (here - x[c]) * scale[n + 2], p3 = (here - x[d]) * scale[n + 3];
      f[a] -= p0, f[b] -= p1, f[c] -= p2, f[d] -= p3;
      sum += (p0 + p1) + (p2 + p3);
    }
    f[i] += sum;
  }
};

}  // namespace

// LAMMPS calls this for each *plugin.so in LAMMPS_PLUGIN_PATH.
extern "C" void lammpsplugin_init(void *lammps, void *, void *) {
  (*static_cast<LAMMPS *>(lammps)->force->pair_map)["lj/cut/simd"] = [](LAMMPS *lmp) -> Pair * {
    return new PairLJCutSimd(lmp);
  };
}
