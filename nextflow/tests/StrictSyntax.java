import java.io.File;
import nextflow.config.control.ConfigParser;
import nextflow.script.control.Compiler;
import nextflow.script.control.ScriptParser;
import org.codehaus.groovy.control.messages.SyntaxErrorMessage;

/** Parses scripts and configurations as current Nextflow does, and fails on any error. */
class StrictSyntax {
    public static void main(String[] paths) {
        var scripts = new ScriptParser();
        var configurations = new ConfigParser();
        for (var path : paths) {
            var file = new File(path).getAbsoluteFile();
            if (path.endsWith(".config")) configurations.parse(file);
            else scripts.parse(file);
        }
        scripts.analyze();
        configurations.analyze();
        System.exit(printErrors(scripts.compiler()) + printErrors(configurations.compiler()) > 0 ? 1 : 0);
    }

    static int printErrors(Compiler compiler) {
        int count = 0;
        for (var source : compiler.getSources().values()) {
            var collector = source.getErrorCollector();
            for (int at = 0; at < collector.getErrorCount(); at++, count++) {
                var error = collector.getError(at);
                var text = error instanceof SyntaxErrorMessage syntax ? syntax.getCause().getMessage() : error;
                System.out.println(source.getName() + ": " + text);
            }
        }
        return count;
    }
}
