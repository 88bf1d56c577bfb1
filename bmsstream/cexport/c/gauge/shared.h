/* ---- shared: what a string's survey needs of the gauge ---- */

/* What is asked, in one cell's units. The pairs are to discharge and to charge. */
typedef struct {
    /* cppcheck-suppress unusedStructMember ; each file reads only some */
    float limit_v[2], horizon_s, sigmas, most_rate[2], sigma_soc, variance;
    /* cppcheck-suppress unusedStructMember */
    Lags ahead; /* after the horizon, but each `rate` is the share of the way that this lag has gone */
} Question;

/* The product is NaN if either is not finite. */
INLINE bool is_one_load(float current_a, float power_w) { return current_a * power_w == 0.0f; }

/* These are in bms_soc_gauge.c. */
#define pose bms_soc_private_pose
#define look_to_end bms_soc_private_look_to_end
#define show bms_soc_private_show
bool pose(const Model *m, const bms_soc_bounds_t *bounds, Question *q);
float look_to_end(const Model *m, const State *s, const bms_soc_gauge_t *u, const Question *q, float current_a,
                  float power_w, bms_soc_forecast_t *answered);
float show(bms_soc_gauge_t *u, float voltage_v, float min_v, float usable_soc, float left_soc, float room_soc);
