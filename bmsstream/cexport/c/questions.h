/* Put in the defaults for what `given` leaves unknown. Returns whether the bounds can be used. */
SMALL bool pose(const Constants *model, const Bounds *given, Bounds *bounds)
{
    const float lowest_v = model->voltage_range_v[0] * model->series, top_v = top_voltage_v(model) * model->series;
    *bounds = *given;
    bounds->min_voltage_v = isnan(given->min_voltage_v) ? lowest_v : given->min_voltage_v;
    bounds->max_voltage_v = isnan(given->max_voltage_v) ? top_v : given->max_voltage_v;
    bounds->max_discharge_a = lesser(1e30f, fabsf(given->max_discharge_a));
    bounds->max_charge_a = lesser(1e30f, fabsf(given->max_charge_a));
    return bounds->min_voltage_v / model->series >= model->edges.possible_v[0] &&
           bounds->max_voltage_v / model->series <= model->edges.possible_v[1] &&
           bounds->min_voltage_v < bounds->max_voltage_v && bounds->horizon_s >= 0.0f &&
           bounds->horizon_s <= LONGEST_HORIZON_S && bounds->sigmas >= 0.0f && bounds->sigmas <= MOST_SIGMAS;
}

/* The product is NaN if either is not finite. */
INLINE bool is_one_load(float current_a, float power_w) { return current_a * power_w == 0.0f; }

INLINE void give_forecast(const Outlook *found, bms_soc_forecast_t *forecast)
{
    forecast->charge_ah = found->charge_ah;
    forecast->energy_wh = found->energy_wh;
    forecast->time_s = found->time_s;
    forecast->usable_soc = found->usable_soc;
    forecast->charge_sigma_ah = found->charge_sigma_ah;
    forecast->energy_sigma_wh = found->energy_sigma_wh;
    forecast->time_sigma_s = found->time_sigma_s;
    forecast->charging = found->charging;
}
