// The sum over beams on a GPU: one thread for each isocentre, sector and point.
// beams.py has the formula, and beam_rates.py is the CPU's twin.

__device__ inline float profile(float r2, float v2, const float* p) {
    const float q = r2 + p[5] * v2;
    float edge = fminf(fmaxf(p[0] + p[1] * q, 0.125f), 8.f);
    edge *= edge;
    edge *= edge;
    edge *= edge;
    const float tail = p[2] * q;
    return p[3] / (1.f + edge * edge) + p[4] / (1.f + tail * tail);
}

extern "C" __global__ void beam_rates(
    const float* points, const float* isocentres, const float* sources, const float* profiles,
    const float* depths, float mu, long long n_points, long long n_isocentres, long long n_sources,
    float* out) {
    const long long stride = (long long)gridDim.x * blockDim.x;
    for (long long id = (long long)blockIdx.x * blockDim.x + threadIdx.x;
         id < n_isocentres * 8 * n_points; id += stride) {
        const long long n = id % n_points, sector = id / n_points;
        const float* centre = isocentres + 3 * (sector / 8);
        const float x = points[n] - centre[0];
        const float y = points[n_points + n] - centre[1];
        const float z = points[2 * n_points + n] - centre[2];
        float sum[3] = {0.f, 0.f, 0.f};
        for (long long k = 0; k < n_sources; ++k) {
            const float* source = sources + 7 * (sector % 8 * n_sources + k);
            const float depth = depths[sector * n_sources + k];
            const float t = x * source[0] + y * source[1] + z * source[2];
            float m = 1.f / fmaxf(1.f - t * source[3], 1.f / 6.f);
            m *= m;
            const float v = x * source[4] + y * source[5] + z * source[6];
            const float r2 = (x * x + y * y + z * z - t * t) * m, v2 = v * v * m;
            const float h = fmaxf(0.5f * mu * fminf(t, depth), -1.f);
            float gain = 1.f + h * (1.f + h * (0.5f + h / 6.f));
            gain *= gain * m * expf(-mu * depth);
            for (int c = 0; c < 3; ++c)
                sum[c] += gain * profile(r2, v2, profiles + 6 * (3 * k + c));
        }
        for (int c = 0; c < 3; ++c) out[(3 * sector + c) * n_points + n] = sum[c];
    }
}
