//! The small state-of-charge estimator, in the order and with the names of its manual page, `modal.md`.
//!
//! Build it with `rustc -O --edition 2021 modal.rs`, and check it with `./modal bms_modal_vectors.csv`.

use std::{array, collections::HashMap, env, fs, process::ExitCode, str::FromStr};

const WARMING_UP: u32 = 1;
const GAP: u32 = 2;
const REJECTED: u32 = 4;
const DISAGREE: u32 = 16;
const NO_TEMPERATURE: u32 = 32;
const LINK_LOST: u32 = 256;

const PERIOD_MS: u32 = 32_000;
const SLOTS: usize = 16;
const DELAYS: usize = 64;
const TERMS: usize = 25;
const NODES: usize = 9;
const KNOTS: usize = 33;
/// No variance greater than this is added to the SOC's at once.
const WIDEST: f32 = 0.3 * 0.3;

// These are the places of the states in `x` and in `P`.
const Z: usize = 0;
const F: usize = 1;
const O: usize = 2;
const A: usize = 3;
const B: usize = 4;

fn sq(x: f32) -> f32 {
    x * x
}

fn mix(from: f32, to: f32, w: f32) -> f32 {
    (1.0 - w) * from + w * to
}

fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len() as f32
}

fn dot(left: &[f32], right: &[f32]) -> f32 {
    left.iter().zip(right).map(|(l, r)| l * r).sum()
}

fn beyond(x: f32, [low, high]: [f32; 2]) -> f32 {
    x - x.max(low).min(high)
}

// ---- The idea ----

/// This holds the rows of numbers that the `model` lines give for each name.
type Numbers<'a> = HashMap<&'a str, Vec<Vec<f32>>>;

fn table<const N: usize>(numbers: &Numbers, name: &str, height: usize) -> Result<Vec<[f32; N]>, String> {
    let wrong = || format!("the model needs {name}, as {height} by {N} finite numbers");
    let rows = numbers.get(name).filter(|rows| rows.len() == height && rows.iter().flatten().all(|x| x.is_finite()));
    rows.ok_or_else(wrong)?.iter().map(|row| row[..].try_into().map_err(|_| wrong())).collect()
}

/// This declares `Model` and its reader from one list, so that each field has the name of its line.
macro_rules! model {
    (scalars: $($scalar:ident),+; rows: $($row:ident[$length:expr]),+;) => {
        /// These are the model's numbers, which never change.
        struct Model {
            $($scalar: f32,)+
            $($row: [f32; $length],)+
            count: usize,
            uses_temperature: bool,
            log_resistance: Vec<[f32; 2]>,
            left_eigenvector: Vec<[f32; NODES]>,
        }

        impl Model {
            fn new(numbers: &Numbers) -> Result<Self, String> {
                let scalar = |name| table::<1>(numbers, name, 1).map(|rows| rows[0][0]);
                let count = (scalar("count")? as usize).max(2);
                Ok(Self {
                    $($scalar: scalar(stringify!($scalar))?,)+
                    $($row: table(numbers, stringify!($row), 1)?[0],)+
                    count,
                    uses_temperature: scalar("uses_temperature")? == 1.0,
                    log_resistance: table(numbers, "log_resistance", count)?,
                    left_eigenvector: table(numbers, "left_eigenvector", TERMS * count)?,
                })
            }
        }
    };
}

model! {
    scalars: capacity_ah, series, default_temperature_c, full_voltage_v, steady_share, first_c, step_c, saturation_v,
        top_v, rest_v, rest_soc, load_share, share_per_c, no_probe_share, untrained_v, passing_v, sampling_v,
        sampling_share, reach, span_soc, given_soc, fade, fade_span_soc, offset_rate, offset_span_h, gain, taper_h,
        band_share;
    rows: possible_v[2], slow_rate_range[2], temperature_range_c[2], knot_soc[KNOTS], knot_v[KNOTS], term_step[TERMS];
}

/// These are what the caller may state at the start.
#[derive(Clone, Copy, Default)]
struct Options {
    initial_soc: Option<f32>,
    capacity_ah: Option<f32>,
    temperature_c: Option<f32>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stream {
    Unbroken,
    Lost,
    #[default]
    Asleep,
}

/// These are a period's sums, which the page calls `H`, `G`, `C`, `W` and `(Sv, Si, Su)`.
#[derive(Default)]
struct Sums {
    hours: f32,
    charge: f32,
    changes: f32,
    voltage_hours: f32,
    observables: [f32; 3],
}

/// This is the estimator's whole state. Its methods borrow the model, which many estimators may share.
#[derive(Default)]
struct Estimator {
    options: Options,
    q: f32,
    x: [f32; 5],
    p: [[f32; 5]; 5],
    temperature_c: f32,
    blind: bool,
    place: Place,
    stream: Stream,
    last_tick_ms: u32,
    last_dt: f32,
    last_i: f32,
    phase: u32,
    sums: Sums,
    /// Each observable has its own slots, with the newest first.
    buffer: [[f32; SLOTS]; 3],
    filled: usize,
    roughness: f32,
    modal: f32,
    lowest: f32,
    highest: f32,
    surprise: f32,
    lasting: f32,
}

impl Estimator {
    fn new(m: &Model, options: Options) -> Self {
        let capacity = options.capacity_ah.unwrap_or(m.capacity_ah);
        let same_size = (0.55 * m.capacity_ah..=1.25 * m.capacity_ah).contains(&capacity);
        let q = if same_size { m.capacity_ah } else { capacity };
        let (z, z_sigma) = options.initial_soc.map_or((0.5, 5.0), |soc| (soc, m.given_soc));
        let mut p = [[0.0; 5]; 5];
        for (j, sigma) in [z_sigma, m.fade, m.offset_rate, 1.0, 1.0].into_iter().enumerate() {
            p[j][j] = sq(sigma);
        }
        let x = [z, q / capacity - 1.0, 0.0, 0.0, 0.0];
        let temperature_c = options.temperature_c.filter(|_| m.uses_temperature).unwrap_or(m.default_temperature_c);
        Self { options, q, x, p, temperature_c, modal: z, ..Self::default() }
    }
}

// ---- The lifted current ----

/// This is where a temperature lies in the model's tables, with the two resistances there.
#[derive(Default)]
struct Place {
    column: usize,
    across: f32,
    r: [f32; 2],
}

impl Place {
    fn new(m: &Model, temperature_c: f32) -> Self {
        let steps = ((temperature_c - m.first_c) / m.step_c).clamp(-2.5, (m.count - 1) as f32 + 2.5);
        let column = (steps.max(0.0) as usize).min(m.count - 2);
        let across = steps - column as f32;
        let r = array::from_fn(|k| mix(m.log_resistance[column][k], m.log_resistance[column + 1][k], across).exp());
        Self { column, across, r }
    }

    fn u(&self, m: &Model, i: f32) -> f32 {
        self.r[0] * i + m.saturation_v * (self.r[1] * i / m.saturation_v).asinh()
    }
}

// ---- Each sample ----

impl Estimator {
    /// This takes one sample, whose current has flowed since the sample before.
    fn step(&mut self, m: &Model, tick_ms: u32, current_a: f32, voltage_v: f32, temperature_c: f32) -> Results {
        let (i, v) = (current_a / self.q, voltage_v / m.series);
        if !(-500.0..=500.0).contains(&i) {
            return self.results(REJECTED);
        }

        let mut flags = 0;
        if m.uses_temperature {
            if (-80.0..=150.0).contains(&temperature_c) {
                self.temperature_c = temperature_c;
                self.blind = false;
            } else {
                flags |= NO_TEMPERATURE;
                self.blind = self.options.temperature_c.is_none();
            }
        }

        let ms = tick_ms.wrapping_sub(self.last_tick_ms) as i32;
        let dt = ms as f32 / 1000.0;
        let mut h = dt / 3600.0;
        let unbroken = self.stream == Stream::Unbroken;
        if unbroken && (0.0..=630.0 + 2.0 * self.last_dt).contains(&dt) {
            self.sums.hours += h;
            self.sums.charge += i * h;
            self.sums.changes += sq((i - self.last_i) * h);
            self.phase += ms as u32;
        } else {
            if self.stream != Stream::Asleep {
                flags |= if self.stream == Stream::Lost { GAP | LINK_LOST } else { GAP };
                self.widen(sq((i.abs() + self.last_i.abs()) / 2.0 * h));
            }
            // This sample stands alone for a period.
            self.sums = Sums { voltage_hours: 0.0, observables: [0.0; 3], ..self.sums };
            self.filled = 0;
            self.phase = PERIOD_MS;
            h = 1.0 / 3600.0;
            self.place = Place::new(m, self.temperature_c);
        }

        self.last_dt = if unbroken { dt.clamp(0.0, 1800.0) } else { 0.0 };
        self.last_tick_ms = tick_ms;
        self.last_i = i;
        self.stream = Stream::Unbroken;

        if (m.possible_v[0]..=m.possible_v[1]).contains(&v) {
            self.sums.voltage_hours += h;
            for (sum, value) in self.sums.observables.iter_mut().zip([v - m.top_v, i, self.place.u(m, i)]) {
                *sum += value * h;
            }
        } else {
            flags |= REJECTED;
        }

        if self.phase >= PERIOD_MS {
            self.end_period(m, SLOTS.min((self.phase / PERIOD_MS) as usize));
            self.phase %= PERIOD_MS;
        }
        self.results(flags)
    }

    fn widen(&mut self, variance: f32) {
        self.p[Z][Z] += variance.min(WIDEST);
    }
}

// ---- Each period ----

/// This is a measurement of `z + ha·a + hb·b`, whose new error has the variance `passing`.
struct Reading {
    value: f32,
    ha: f32,
    hb: f32,
    passing: f32,
}

/// This measures where the miss crosses a level, by the length of the SOC axis on which it lies above.
fn cross(m: &Model, miss: &[f32; KNOTS], level: f32) -> f32 {
    let lengths = m.knot_soc.windows(2).zip(miss.windows(2)).map(|(soc, ends)| {
        let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
        let share = if high <= level { 0.0 } else { ((high - level) / (high - low)).min(1.0) };
        share * (soc[1] - soc[0])
    });
    m.knot_soc[0] + lengths.sum::<f32>()
}

impl Estimator {
    /// This ends a period that fills `n` slots.
    fn end_period(&mut self, m: &Model, n: usize) {
        self.predict(m);
        self.place = Place::new(m, self.temperature_c);
        if self.sums.voltage_hours > 0.0 {
            for (slots, sum) in self.buffer.iter_mut().zip(self.sums.observables) {
                slots.rotate_right(n);
                slots[..n].fill(sum / self.sums.voltage_hours);
            }
            self.filled = DELAYS.min(self.filled + 4 * n);
            let delays = self.delays();
            let miss = self.project(m, &delays);
            let reading = self.reading(m, &delays, &miss);
            self.correct(m, reading);
        } else {
            self.filled = 0;
        }
        self.sums = Sums::default();
    }

    /// This is `z` with the charge that the period has gathered so far.
    fn counted(&self) -> f32 {
        self.x[Z] + self.sums.charge * (1.0 + self.x[F]) - self.x[O] * self.sums.hours
    }

    fn predict(&mut self, m: &Model) {
        let Sums { hours, charge, changes, .. } = self.sums;
        let net = charge - self.x[O] * hours;
        let r2 = sq(net / (hours + 1e-6));
        let load = if r2 <= 1e-8 { 0.0 } else { sq(r2 / (r2 + sq(0.02))) };
        let travel = load * net.abs();
        self.x[Z] = self.counted().clamp(-0.5, 1.5);

        // Only the first row and the first column of `F·P·Fᵀ` differ from those of `P`.
        let first_row = [1.0, load * charge, -hours, 0.0, 0.0];
        self.p[Z] = self.p.map(|row| dot(&row, &first_row));
        for row in &mut self.p {
            row[Z] = dot(row, &first_row);
        }
        self.widen(sq(m.sampling_share) * changes);
        self.roughness += m.gain * (changes / (sq(hours) + 1e-9) - self.roughness);

        self.age(F, travel / m.fade_span_soc, m.fade);
        self.age(O, hours / m.offset_span_h, m.offset_rate);
        self.age(A, travel / m.span_soc, 1.0);
        self.age(B, travel / m.span_soc, 1.0);
    }

    /// This lets a state's mean tend to 0, and its variance to `sigma²`.
    fn age(&mut self, state: usize, age: f32, sigma: f32) {
        let keep = 1.0 / (1.0 + age);
        self.x[state] *= keep;
        for j in 0..5 {
            self.p[state][j] *= keep;
            self.p[j][state] *= keep;
        }
        self.p[state][state] += (1.0 - sq(keep)) * sq(sigma);
    }

    /// This spreads each observable's slots over the delays. Those not yet filled get the mean of the others.
    fn delays(&self) -> [[f32; DELAYS]; 3] {
        self.buffer.map(|slots| {
            let padding = mean(&slots[..self.filled / 4]);
            array::from_fn(|d| if d < self.filled { slots[d / 4] } else { padding })
        })
    }

    /// This works out the modal coordinate, and returns the miss at each knot.
    fn project(&mut self, m: &Model, delays: &[[f32; DELAYS]; 3]) -> [f32; KNOTS] {
        let blocks = delays.iter().flat_map(|d| [0..1, 1..2, 2..4, 4..8, 8..16, 16..32, 32..64].map(|b| mean(&d[b])));
        let current = mean(&delays[1]);
        let sign = |width| current / (sq(current) + sq(width)).sqrt();
        let terms = blocks.chain([sign(0.3), sign(0.3).abs(), sign(0.02), 1.0]);

        let w = self.place.across.clamp(0.0, 1.0);
        let e = &m.left_eigenvector[TERMS * self.place.column..];
        let mut y = [0.0; NODES];
        for (t, term) in terms.enumerate() {
            for (node, sum) in y.iter_mut().enumerate() {
                *sum += term * m.term_step[t] * mix(e[t][node], e[TERMS + t][node], w);
            }
        }

        let miss = array::from_fn(|knot| {
            let node = (knot / 4).min(NODES - 2);
            mix(y[node], y[node + 1], (knot - 4 * node) as f32 / 4.0) - m.knot_v[knot]
        });
        self.modal = (cross(m, &miss, 0.007) + 4.0 * cross(m, &miss, 0.0) + cross(m, &miss, -0.007)) / 6.0;
        miss
    }

    /// This sizes the coordinate's errors in volts, and turns them into SOC along a chord of the curve.
    fn reading(&mut self, m: &Model, delays: &[[f32; DELAYS]; 3], miss: &[f32; KNOTS]) -> Reading {
        let [v, i, u] = delays.map(|d| mean(&d[..16]));
        let untrained_c = beyond(self.temperature_c, m.temperature_range_c);
        let s = if self.blind { m.no_probe_share } else { m.share_per_c * untrained_c };
        let e_rest = m.rest_v * (1.0 + sq(s)).sqrt();
        let share = (sq(m.load_share) + sq(m.steady_share) + sq(s) + sq(self.x[F])).sqrt();
        let e_load = u * share + m.untrained_v * beyond(i, m.slow_rate_range);

        let e = m.reach * (sq(e_rest) + sq(e_load)).sqrt();
        self.lowest = cross(m, miss, e);
        self.highest = cross(m, miss, -e);
        let k = (self.highest - self.lowest) / (2.0 * e);
        let lopsided = self.lowest + self.highest - 2.0 * self.modal;

        // The end of a charge anchors the count.
        if i > 0.0 && m.top_v + v > m.full_voltage_v - 0.015 {
            let hb = m.taper_h * i / 2.0;
            return Reading { value: 1.0 - m.taper_h * i, ha: 0.0, hb, passing: sq(hb) };
        }
        let ha = (sq(k * e_rest) + sq(m.rest_soc)).sqrt();
        let passing = sq(lopsided)
            + sq(k) * (sq(m.passing_v) + sq(m.sampling_v) * self.roughness)
            + sq(DELAYS as f32 / self.filled as f32 - 1.0) * (sq(ha) + sq(k * u));
        Reading { value: self.modal + lopsided / 6.0, ha, hb: k * e_load, passing }
    }

    fn correct(&mut self, m: &Model, Reading { value, ha, hb, passing }: Reading) {
        let row = [1.0, 0.0, 0.0, ha, hb];
        let innovation = value - dot(&row, &self.x);
        let mut a = self.p.map(|p_row| dot(&p_row, &row));
        let mut s = dot(&row, &a) + passing + sq(m.given_soc);

        self.surprise += m.gain * (innovation / s.sqrt() - self.surprise);
        let freed = (self.surprise.powi(6) * (sq(ha) + sq(hb))).min(WIDEST);
        self.p[Z][Z] += freed;
        a[Z] += freed;
        s += freed;

        self.x = array::from_fn(|j| self.x[j] + a[j] * innovation / s);
        self.p = array::from_fn(|j| array::from_fn(|k| self.p[j][k] - a[j] * a[k] / s));
        self.x[F] = self.x[F].clamp(-0.4, 4.0);
        self.lasting = sq(m.band_share) * (sq(ha) + sq(value - self.x[Z]));
    }
}

// ---- The results ----

struct Results {
    soc: f32,
    soc_sigma: f32,
    soc_modal: f32,
    capacity_ah: f32,
    current_offset_a: f32,
    flags: u32,
}

impl Estimator {
    fn results(&self, flags: u32) -> Results {
        let warming_up = if 8 * self.filled < 300 { WARMING_UP } else { 0 };
        let disagree = if self.surprise.abs() > 1.0 { DISAGREE } else { 0 };
        let capacity_ah = self.q / (1.0 + self.x[F]);
        Results {
            soc: self.counted().clamp(0.0, 1.0),
            soc_sigma: (self.p[Z][Z] + self.lasting).sqrt().min(0.5),
            soc_modal: self.modal.clamp(0.0, 1.0),
            capacity_ah,
            current_offset_a: self.x[O] * capacity_ah,
            flags: flags | warming_up | disagree,
        }
    }
}

// ---- The other calls ----

/// This is what outlasts a loss of power: `z`, `f`, `o` and `a`, and the lower triangle of their part of `P`.
struct Saved {
    x: [f32; 4],
    p: [f32; 10],
}

/// This gives the row and the column of each number in `Saved::p`.
fn triangle() -> impl Iterator<Item = (usize, usize)> {
    (0..B).flat_map(|j| (0..=j).map(move |k| (j, k)))
}

impl Estimator {
    /// This reports that samples have been lost.
    fn mark_gap(&mut self) {
        if self.stream == Stream::Unbroken {
            self.stream = Stream::Lost;
        }
    }

    /// This reports a sleep, and the charge that flowed in during it.
    fn slept(&mut self, duration_s: f32, charge_ah: f32) {
        let q = charge_ah / self.q;
        self.sums.charge += q;
        self.widen(sq(0.0002 * duration_s / 3600.0) + sq(0.01 * q));
        self.stream = Stream::Asleep;
    }

    fn save(&self) -> Saved {
        let mut p = [0.0; 10];
        for (saved, (j, k)) in p.iter_mut().zip(triangle()) {
            *saved = self.p[j][k];
        }
        Saved { x: [self.counted(), self.x[F], self.x[O], self.x[A]], p }
    }

    /// This starts afresh, and puts back what was saved.
    fn restore(m: &Model, options: Options, saved: &Saved) -> Self {
        let mut fresh = Self::new(m, options);
        fresh.x[..B].copy_from_slice(&saved.x);
        for (value, (j, k)) in saved.p.into_iter().zip(triangle()) {
            fresh.p[j][k] = value;
            fresh.p[k][j] = value;
        }
        fresh.p[Z][Z] += sq(0.01);
        fresh
    }
}

// ---- Checking a port ----

/// No more differences than this are printed.
const SHOWN: usize = 5;

fn parse<T: FromStr>(field: &str) -> Result<T, String> {
    field.parse().map_err(|_| format!("cannot read {field:?}"))
}

fn floats<const N: usize>(fields: &[&str]) -> Result<[f32; N], String> {
    let values: Vec<f32> = fields.iter().map(|field| parse(field)).collect::<Result<_, _>>()?;
    values.try_into().map_err(|_| format!("{N} numbers were expected, not {}", fields.len()))
}

/// This runs the vectors, and keeps the score.
#[derive(Default)]
struct Check {
    running: Option<(Model, Estimator)>,
    steps: usize,
    differences: usize,
    worst_soc: f32,
    /// This is the line of the last difference that was printed.
    shown_line: Option<usize>,
    ended: bool,
}

impl Check {
    fn run(&mut self, path: &str) -> Result<(), String> {
        let text = fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))?;
        let mut numbers = Numbers::new();
        for (line, record) in (1..).zip(text.lines()) {
            let record = record.split('#').next().unwrap_or_default().trim();
            if !record.is_empty() {
                let fields: Vec<&str> = record.split(',').collect();
                self.take(line, &fields, &mut numbers).map_err(|error| format!("line {line}: {error}"))?;
            }
        }
        self.ended.then_some(()).ok_or_else(|| "the file is cut short, for it has no end line".into())
    }

    fn take<'a>(&mut self, line: usize, fields: &[&'a str], numbers: &mut Numbers<'a>) -> Result<(), String> {
        match (fields, &mut self.running) {
            _ if self.ended => return Err("a record follows the end".into()),
            (["model", name, values @ ..], None) => {
                let row = values.iter().map(|field| parse(field)).collect::<Result<_, _>>()?;
                numbers.entry(name).or_default().push(row);
            }
            (["init", values @ ..], running) => {
                let [initial_soc, capacity_ah, temperature_c] = floats(values)?.map(|x| (!x.is_nan()).then_some(x));
                let model = Model::new(numbers)?;
                let estimator = Estimator::new(&model, Options { initial_soc, capacity_ah, temperature_c });
                *running = Some((model, estimator));
            }
            (["step", tick_ms, values @ .., flags], Some((model, estimator))) => {
                let [current_a, voltage_v, temperature_c, soc, soc_sigma, soc_modal, capacity_ah, current_offset_a] =
                    floats(values)?;
                let wanted = Results { soc, soc_sigma, soc_modal, capacity_ah, current_offset_a, flags: parse(flags)? };
                let got = estimator.step(model, parse(tick_ms)?, current_a, voltage_v, temperature_c);
                self.compare(line, &got, &wanted);
            }
            (["inner", values @ ..], Some((_, e))) => {
                // These have no tolerance. They are printed to explain a difference in the step before.
                let wanted: [f32; 13] = floats(values)?;
                if self.shown_line == Some(line - 1) {
                    let diagonal: [f32; 5] = array::from_fn(|j| e.p[j][j]);
                    let got = [&[e.lowest, e.highest, e.surprise][..], &e.x, &diagonal].concat();
                    println!("line {line}: inner is {got:?},\n    and should be {wanted:?}");
                }
            }
            (["mark_gap"], Some((_, estimator))) => estimator.mark_gap(),
            (["slept", duration, charge], Some((_, estimator))) => estimator.slept(parse(duration)?, parse(charge)?),
            (["power_cycle"], Some((model, e))) => *e = Estimator::restore(model, e.options, &e.save()),
            (["end", steps], Some(_)) if self.steps > 0 && parse(steps) == Ok(self.steps) => self.ended = true,
            (["end", steps], _) => return Err(format!("the end counts {steps} steps, and {} were taken", self.steps)),
            _ => return Err(format!("this {:?} record is malformed or out of place", fields[0])),
        }
        Ok(())
    }

    fn compare(&mut self, line: usize, got: &Results, wanted: &Results) {
        self.steps += 1;
        let results = [
            ("soc", got.soc, wanted.soc, 1e-4),
            ("soc_sigma", got.soc_sigma, wanted.soc_sigma, 1e-4),
            ("soc_modal", got.soc_modal, wanted.soc_modal, 1e-4),
            ("capacity_ah", got.capacity_ah, wanted.capacity_ah, 1e-4 * wanted.capacity_ah),
            ("current_offset_a", got.current_offset_a, wanted.current_offset_a, 1e-6 * wanted.capacity_ah),
            ("flags", got.flags as f32, wanted.flags as f32, 0.0),
        ];
        for (name, got, wanted, tolerance) in results {
            let difference = (got - wanted).abs();
            if name.starts_with("soc") && (difference > self.worst_soc || difference.is_nan()) {
                self.worst_soc = difference;
            }
            if difference > tolerance || !difference.is_finite() {
                self.differences += 1;
                if self.differences <= SHOWN {
                    println!("line {line}: {name} is {got}, and should be {wanted}");
                    self.shown_line = Some(line);
                }
            }
        }
    }
}

fn main() -> ExitCode {
    let mut check = Check::default();
    let outcome = env::args().nth(1).ok_or_else(|| "usage: modal VECTORS.csv".into()).and_then(|path| check.run(&path));
    if let Err(error) = &outcome {
        println!("{error}");
    }
    let Check { steps, differences, worst_soc, .. } = check;
    let passed = outcome.is_ok() && differences == 0;
    let (verdict, code) = if passed { ("PASS", ExitCode::SUCCESS) } else { ("FAIL", ExitCode::FAILURE) };
    println!("{verdict}: {steps} steps, {differences} differences, worst SOC difference {worst_soc:.1e}");
    code
}
