//! Plots a run's metrics in the terminal, with burn-train's metrics and its renderer.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;

use burn::data::dataloader::Progress;
use burn::train::Interrupter;
use burn::train::metric::state::{FormatOptions, NumericMetricState};
use burn::train::metric::{
    IterationSpeedMetric, LearningRateMetric, Metric, MetricAttributes, MetricDefinition,
    MetricEntry, MetricId, MetricMetadata, MetricName, Numeric, NumericAttributes, NumericEntry,
    SerializedEntry,
};
use burn::train::renderer::tui::TuiMetricsRendererWrapper;
use burn::train::renderer::{
    MetricState, MetricsRenderer, MetricsRendererTraining, ProgressType, TrainingProgress,
};

use crate::TrainProgress;
use crate::priority::lower_priority;

/// Live plots that fill the terminal until this is dropped. Stdout must be a terminal.
pub struct TrainingDashboard {
    /// This is `None` only while the dashboard is being dropped.
    drawing: Option<DrawingThread>,
    interrupter: Interrupter,
}

struct DrawingThread {
    /// Dropping this tells the thread to end.
    sender: Sender<TrainProgress>,
    thread: JoinHandle<()>,
}

impl TrainingDashboard {
    /// Opens the dashboard of a run from `first_step` to `last_step`. Quitting it interrupts the
    /// run.
    pub fn open(first_step: u64, last_step: u64, interrupter: &Interrupter) -> Self {
        let (sender, steps) = mpsc::channel();
        let for_renderer = interrupter.clone();
        let thread = std::thread::spawn(move || draw(&steps, first_step, last_step, for_renderer));
        Self { drawing: Some(DrawingThread { sender, thread }), interrupter: interrupter.clone() }
    }

    /// Adds a step to the plots. If the drawing thread has ended, it interrupts the run instead.
    pub fn show(&self, progress: TrainProgress) {
        // The renderer's key to kill the program ends only its own thread, so the run still saves.
        if self.drawing.as_ref().is_some_and(|drawing| drawing.sender.send(progress).is_err()) {
            self.interrupter.stop(None);
        }
    }
}

impl Drop for TrainingDashboard {
    fn drop(&mut self) {
        let Some(DrawingThread { sender, thread }) = self.drawing.take() else { return };
        drop(sender);
        // A panic in the drawing thread is ignored, because `show` treats it as an interruption.
        let _ = thread.join();
    }
}

/// Plots the `steps` as they come, until there are no more.
fn draw(steps: &Receiver<TrainProgress>, first_step: u64, last_step: u64, stop: Interrupter) {
    // The renderer's thread polls without a pause. It inherits this thread's priority, and so gets
    // only the time that training leaves.
    lower_priority();
    let mut renderer = TuiMetricsRendererWrapper::new(stop, None);
    let mut loss = PlottedMetric::register(TrainerMetric::new("Loss"), &mut renderer);
    let mut validation =
        PlottedMetric::register(TrainerMetric::new("Validation error"), &mut renderer);
    let mut norm = PlottedMetric::register(TrainerMetric::new("Gradient norm"), &mut renderer);
    let mut rate = PlottedMetric::register(LearningRateMetric::new(), &mut renderer);
    let mut speed = PlottedMetric::register(IterationSpeedMetric::new(), &mut renderer);

    for latest in steps {
        let done = (latest.step - first_step) as usize;
        let progress = Progress::new(done, (last_step - first_step) as usize);
        let metadata = MetricMetadata {
            progress: progress.clone(),
            global_progress: progress.clone(),
            // The speed is timed from the end of the first step, so that step is not counted.
            iteration: Some(done - 1),
            lr: Some(latest.learning_rate),
        };
        renderer.update_train(loss.update(&latest.loss, &metadata));
        if let Some(error) = latest.validation {
            renderer.update_valid(validation.update(&error, &metadata));
        }
        if latest.gradient_norm.is_finite() {
            renderer.update_train(norm.update(&latest.gradient_norm, &metadata));
        }
        renderer.update_train(rate.update(&(), &metadata));
        renderer.update_train(speed.update(&(), &metadata));

        let of_run = Progress::new(latest.step as usize, last_step as usize);
        renderer.render_train(
            TrainingProgress { progress: None, global_progress: progress, iteration: Some(done) },
            vec![ProgressType::Detailed { tag: "Step".into(), progress: of_run }],
        );
    }
}

/// A metric that the renderer has been told of.
struct PlottedMetric<M> {
    id: MetricId,
    metric: M,
}

impl<M: Metric + Numeric> PlottedMetric<M> {
    fn register(metric: M, renderer: &mut impl MetricsRenderer) -> Self {
        let id = MetricId::new(metric.name());
        renderer.register_metric(MetricDefinition::new(id.clone(), &metric));
        Self { id, metric }
    }

    fn update(&mut self, input: &M::Input, metadata: &MetricMetadata) -> MetricState {
        let entry = MetricEntry::new(self.id.clone(), self.metric.update(input, metadata));
        MetricState::Numeric(entry, self.metric.value())
    }
}

/// A metric whose value the trainer has computed, and which should fall.
#[derive(Clone)]
struct TrainerMetric {
    name: MetricName,
    state: NumericMetricState,
}

impl TrainerMetric {
    fn new(name: &str) -> Self {
        Self { name: Arc::new(name.into()), state: NumericMetricState::new() }
    }
}

impl Metric for TrainerMetric {
    type Input = f64;

    fn name(&self) -> MetricName {
        self.name.clone()
    }

    fn attributes(&self) -> MetricAttributes {
        NumericAttributes { unit: None, higher_is_better: false }.into()
    }

    fn update(&mut self, value: &f64, _: &MetricMetadata) -> SerializedEntry {
        self.state.update(*value, 1, FormatOptions::new(self.name()).precision(4))
    }

    fn clear(&mut self) {
        self.state.reset();
    }
}

impl Numeric for TrainerMetric {
    fn value(&self) -> NumericEntry {
        self.state.current_value()
    }

    fn running_value(&self) -> NumericEntry {
        self.state.running_value()
    }
}
